"""A Result, its folder on disk, its scores and its report."""
