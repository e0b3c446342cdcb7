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
intrinsic = o3d.io.read_pinhole_camera_intrinsic(str(folder / "intrinsic.json"))
fusion = o3d.pipelines.integration
volume = fusion.ScalableTSDFVolume(voxel, 4 * voxel, fusion.TSDFVolumeColorType.RGB8)

frames = (folder / "associations.txt").read_text().splitlines()
for line, pose in zip(frames, poses, strict=False):
    colour, depth = (o3d.io.read_image(str(folder / name)) for name in line.split()[1::2])
    frame = o3d.geometry.RGBDImage.create_from_color_and_depth(
        colour, depth, depth_scale=1000, depth_trunc=300 * voxel, convert_rgb_to_intensity=False
    )
    camera_to_world = np.vstack([pose.reshape(3, 4), [0, 0, 0, 1]])
    volume.integrate(frame, intrinsic, np.linalg.inv(camera_to_world))

cloud = volume.extract_point_cloud()
o3d.io.write_point_cloud(out, cloud)
print(f"fused {len(frames)} frames into {len(cloud.points):,} points")
