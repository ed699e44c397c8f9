"""Rasters, in any coordinate system and orientation.

A raster's `transform` is an affine one from its fractional rows and columns to its CRS:

    x = a column + b row + c
    y = d column + e row + f

So a and e are a cell's width and height, b and d are 0 unless it is rotated, and (c, f) is its first corner.
"""
