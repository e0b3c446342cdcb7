"""All per-pixel work, on the CPU or with CUDA, and the choice between the two."""
