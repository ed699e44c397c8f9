"""Levees and walls, and the breaches and gates in them."""

__all__: list[str] = []
