"""Measures, and what they are worth: benefit and cost, finance and resilience. See docs/decisions.md."""

__all__: list[str] = []
