"""Point clouds as binary PLY."""

import numpy as np

VERTEX = np.dtype(
    [(name, "<f4") for name in ("x", "y", "z", "nx", "ny", "nz")]
    + [(name, "u1") for name in ("red", "green", "blue")]
)


def vertices(points: np.ndarray, normals: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """One record for each row of three N x 3 arrays."""
    records = np.empty(len(points), VERTEX)
    for name, column in zip(VERTEX.names or (), [*points.T, *normals.T, *colours.T], strict=True):
        records[name] = column
    return records


def ply_bytes(records: np.ndarray) -> bytes:
    kinds = {"f": "float", "u": "uchar"}
    lines = ["ply", "format binary_little_endian 1.0"]
    lines += ["comment metres; x right, y down, z away from the left camera"]
    lines += [f"element vertex {len(records)}"]
    lines += [f"property {kinds[VERTEX[name].kind]} {name}" for name in VERTEX.names or ()]
    return "\n".join([*lines, "end_header\n"]).encode() + records.tobytes()


def decode_ply(data: bytes) -> np.ndarray:
    """The vertices of a file that `ply_bytes` wrote. It reads no other PLY."""
    return np.frombuffer(data.partition(b"end_header\n")[2], VERTEX).copy()
