"""Arrays and kernels on the CPU or on a GPU, behind one interface."""
