"""The study file's schema and checks."""

__all__: list[str] = []
