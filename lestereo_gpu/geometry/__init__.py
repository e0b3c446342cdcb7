"""Sparse matches, alignment, range finding, cameras and depth."""
