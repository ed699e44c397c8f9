"""Joins the weirs that run between the same two coarse cells.

Links are placed on the DEM's cells, so a coarse cell has many. Unjoined, they take most of a step's time.
"""

import numpy as np

from georisk.core.arrays import Records
from georisk.solver import layout

FINEST = 0.02  # m of crest height in the lowest class; each class above is twice as tall as the last
_SHARED = ["outer_row", "outer_column", "row", "column", "series", "account", "efficiency"]


def merge_weirs(links: Records) -> Records:
    """Those of one class of height become one, of their summed length and their mean crest.

    The classes are finest at the lowest crest, where a centimetre matters most to the flow.
    """
    is_plain = (links["kind"] == layout.WEIR) & (links["opening"] < 0) & (links["length"] > 0)
    weirs = links[is_plain]
    if not len(weirs):
        return links
    weirs = weirs[np.lexsort([weirs[name] for name in ("crest", *_SHARED)])]
    starts_pair = np.append(True, weirs[_SHARED][1:] != weirs[_SHARED][:-1])
    lowest = weirs["crest"][starts_pair][np.cumsum(starts_pair) - 1]
    classes = np.log2(1 + (weirs["crest"] - lowest) / FINEST).astype(int)
    firsts = np.flatnonzero(starts_pair | (np.diff(classes, prepend=0) != 0))

    merged = weirs[firsts]
    merged["length"] = np.add.reduceat(weirs["length"], firsts)
    for name in ("crest", "east", "south"):
        merged[name] = np.add.reduceat(weirs["length"] * weirs[name], firsts) / merged["length"]
    return np.concatenate([links[~is_plain], merged])
