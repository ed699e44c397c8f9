"""Storms with rates and water levels, from hurricanes, gauges and rivers. See docs/hazard.md.

Start at `sources.py`, which has the table of the kinds of source. Their entries are in `entries/`, and the
other modules hold the physics and the statistics that the entries call.
"""

__all__: list[str] = []
