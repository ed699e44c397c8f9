"""Storms with rates and water levels, from hurricanes, gauges and rivers. See docs/hazard.md."""

__all__: list[str] = []
