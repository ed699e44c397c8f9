"""Levees and walls, and the breaches, gates and pumps in them. docs/levees.md gives the rules.

A *reach* is a feature of the study's layer of levees and walls. A *station* is a distance in metres along a
line. A *profile* is the crest at the stations of one unbroken part of a reach, and a *wall* is that part as
the water meets it, be it a levee or a floodwall. Reaches that are drawn on each other make one wall, a
*barrier*. A *stitch* is a wall that closes a short gap between reaches. An *opening* is a breach or an open
gate in its place.

`system.py` holds the order of the steps that build the walls. `openings.py` places a scenario's openings on
them. `fragility.py` and `breach_growth.py` say when they fail, and how.
"""

__all__: list[str] = []
