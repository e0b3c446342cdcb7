"""Cameras, calibrations, rectification, depth and points."""
