"""The order of the steps of each command."""

__all__: list[str] = []
