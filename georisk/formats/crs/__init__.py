"""Coordinate reference systems (CRS), vertical datums, and the transformations between them."""
