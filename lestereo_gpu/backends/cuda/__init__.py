"""The CUDA backend. Only `device` may be imported on a machine without CuPy."""
