"""Planes, matching costs, and the energy in plain NumPy."""
