"""Bytes to arrays and back: images, maps, calibrations, scenes, volumes and weights."""
