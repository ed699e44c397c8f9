"""Readers of file formats. They give SI values on the study's grid and datum, and know nothing of levees."""

__all__: list[str] = []
