"""The CPU backend: the native kernels, and the workers that run them."""
