"""Calibrates a rig from photos of a chessboard."""
