"""The one boundary: files in any CRS and unit come in, and SI on one grid goes out."""

__all__: list[str] = []
