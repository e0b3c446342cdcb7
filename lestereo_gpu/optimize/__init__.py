"""Grids, the schedule of moves, and the workers that carry them out."""
