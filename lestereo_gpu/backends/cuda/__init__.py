"""The CUDA backend. Importing `device` or `source` does not import CuPy."""
