"""Planes, costs, the energy, proposals and graphs in plain NumPy: the kernels' twins."""
