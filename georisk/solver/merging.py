"""Joins the weirs that run between the same two coarse cells.

Links are placed on the DEM's cells, so a coarse cell has many. Unjoined, they take most of a step's time.
"""

import numpy as np

from georisk.core.arrays import Records
from georisk.solver import layout

LOWEST_CLASS = 0.02  # m of crest height in the lowest class; each class above is twice as tall as the last

# Weirs are of one group, and may be joined, if they agree in all of these fields.
_GROUP_FIELDS = ["outer_row", "outer_column", "row", "column", "series", "account", "efficiency"]


def merge_weirs(links: Records) -> Records:
    """Return the links with each group's weirs of one class of height joined into one.

    That one has their summed length, and their mean crest and direction by length. The classes are finest at
    the group's lowest crest, where a centimetre matters most to the flow. A weir that a breach may take is
    left alone.
    """
    can_merge = (links["kind"] == layout.WEIR) & (links["opening"] < 0) & (links["length"] > 0)
    weirs = links[can_merge]
    if not len(weirs):
        return links

    # Sorted by group and, within a group, by crest.
    weirs = weirs[np.lexsort([weirs[name] for name in ("crest", *_GROUP_FIELDS)])]
    starts_group = np.append(True, weirs[_GROUP_FIELDS][1:] != weirs[_GROUP_FIELDS][:-1])
    group = np.cumsum(starts_group) - 1
    lowest_crest = weirs["crest"][starts_group][group]
    height_class = np.log2(1 + (weirs["crest"] - lowest_crest) / LOWEST_CLASS).astype(int)
    starts_class = np.diff(height_class, prepend=0) != 0
    firsts = np.flatnonzero(starts_group | starts_class)

    merged = weirs[firsts]
    merged["length"] = np.add.reduceat(weirs["length"], firsts)
    for name in ("crest", "east", "south"):
        merged[name] = np.add.reduceat(weirs["length"] * weirs[name], firsts) / merged["length"]
    return np.concatenate([links[~can_merge], merged])
