"""The per-pixel stages on a GPU. Each module queues the kernels of the file of its name."""
