"""The few types that every other package shares."""

__all__: list[str] = []
