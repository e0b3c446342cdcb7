"""Fuses the frames of `batch --export rgbd` into one cloud, with Open3D.

    python examples/fuse.py results/rgbd poses.txt fused.ply [VOXEL_METRES]

Each line of poses.txt has the 12 numbers of one frame's camera-to-world matrix, as KITTI has them.
The poses must be of the rectified left camera.
"""

import sys
from pathlib import Path

import numpy as np
import open3d as o3d

folder, poses, out = Path(sys.argv[1]), np.loadtxt(sys.argv[2], ndmin=2), sys.argv[3]
voxel = float(sys.argv[4]) if sys.argv[4:] else 0.05
camera = o3d.io.read_pinhole_camera_intrinsic(str(folder / "intrinsic.json"))
intrinsic = o3d.core.Tensor(camera.intrinsic_matrix)
grid = o3d.t.geometry.VoxelBlockGrid(
    ("tsdf", "weight", "color"), [o3d.core.float32] * 3, (1, 1, 3), voxel, block_resolution=8
)
limits = {"depth_scale": 1000.0, "depth_max": 300 * voxel}  # the depth images are in millimetres

frames = (folder / "associations.txt").read_text().splitlines()
for line, pose in zip(frames, poses, strict=False):
    colour, depth = (o3d.t.io.read_image(str(folder / name)) for name in line.split()[1::2])
    extrinsic = o3d.core.Tensor(np.linalg.inv(np.vstack([pose.reshape(3, 4), [0, 0, 0, 1]])))
    blocks = grid.compute_unique_block_coordinates(depth, intrinsic, extrinsic, **limits)
    grid.integrate(blocks, depth, colour, intrinsic, extrinsic, **limits)

cloud = grid.extract_point_cloud(weight_threshold=0.5).to_legacy()
o3d.io.write_point_cloud(out, cloud)
print(f"fused {len(frames)} frames into {len(cloud.points):,} points")
