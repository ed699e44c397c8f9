"""What the ground does: where it holds water and where it lets it pass.

Crests come from `sections.py`, `ridge_line.py`, `crests.py` and `floodwalls.py`, in that order. `network.py`
and `doubles.py` make sense of lines as they are drawn, and `basins.py` and `subbasins.py` find the land that
they close. `storage.py` and `sills.py` serve the level pools, and `crossings.py`, `compartments.py` and
`subgrid.py` the solver.
"""

from georisk.terrain.crests import crest_profile
from georisk.terrain.storage import stage_storage

__all__ = ["crest_profile", "stage_storage"]
