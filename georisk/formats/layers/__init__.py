"""Vector layers of points, lines and polygons."""
