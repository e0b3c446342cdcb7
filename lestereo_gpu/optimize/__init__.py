"""Grids, disjoint groups, Algorithms 1 and 2, and what they ask of a backend."""
