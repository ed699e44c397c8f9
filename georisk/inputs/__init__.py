"""A study's terrain, reaches, people and storms, loaded and checked."""

__all__: list[str] = []
