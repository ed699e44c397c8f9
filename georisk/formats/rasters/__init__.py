"""Rasters, in any coordinate system and orientation."""
