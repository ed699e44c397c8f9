"""What the ground does: where it holds water and where it lets it pass."""

__all__: list[str] = []
