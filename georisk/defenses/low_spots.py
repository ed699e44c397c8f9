"""Stretches where a crest dips below its neighbours, and so overtops first."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from geopandas import GeoDataFrame
from scipy import ndimage
from shapely import force_2d
from shapely.ops import substring

from georisk.defenses.crest_tables import Profile
from georisk.terrain.crests import fill_along
from georisk.terrain.lines import runs

NEIGHBOURHOOD = 300.0  # m of levee whose median crest is the one to compare with
DIP = 0.2  # m below it; a spot reaches as far as the crest is half that below
_COLUMNS = ["reach", "station", "length", "crest_min", "depth", "quality", "geometry"]


def _low_spots_of(profile: Profile) -> Iterator[dict[str, Any]]:
    crest = profile.table["crest"].to_numpy()
    spacing = profile.stations.spacing
    window = min(round(NEIGHBOURHOOD / spacing), 2 * len(crest) - 1) | 1  # stations, an odd number
    depth = ndimage.median_filter(fill_along(crest), window, mode="mirror") - crest
    is_low = depth > DIP / 2
    for first, end in zip(*runs(is_low), strict=True):
        if not is_low[first]:
            continue
        deepest = first + np.argmax(depth[first:end])
        if depth[deepest] < DIP:
            continue
        line = substring(force_2d(profile.line), first * spacing, end * spacing)
        yield {
            "reach": profile.reach,
            "station": profile.table["station"].iloc[deepest],
            "length": line.length,
            "crest_min": crest[first:end].min(),
            "depth": depth[deepest],
            "quality": profile.table["quality"].iloc[deepest],
            "geometry": line,
        }


def find_low_spots(profiles: list[Profile]) -> GeoDataFrame:
    """Lines with reach, station, length, crest_min, depth and quality, deepest first. Lengths are in m."""
    spots = [spot for profile in profiles for spot in _low_spots_of(profile)]
    return GeoDataFrame(spots, columns=_COLUMNS).sort_values("depth", ascending=False, ignore_index=True)
