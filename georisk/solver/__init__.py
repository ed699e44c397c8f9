"""The 2D shallow-water solver. docs/methods.md gives its equations."""
