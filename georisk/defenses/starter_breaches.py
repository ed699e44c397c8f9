"""A first breach for each basin of a new study."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.defenses.crest_tables import Profile
from georisk.defenses.reaches import subbasin_at
from georisk.defenses.sides import BOTH_SIDES
from georisk.terrain.sections import Sampler

WIDTH = 30  # m, of the breach
FREEBOARD = 0.1  # m from its outside level up to the crest
INLAND = 60.0  # m behind the levee, up to which the land is looked at
LEAST_HEAD = 0.3  # m from the land up to the crest
MOST_BASINS = 3


def _candidates(profile: Profile, side: int, subbasins: GeoDataFrame, sample: Sampler) -> pd.DataFrame:
    """A row for each station that has a basin on this side of it."""
    points = profile.stations.points
    normals = profile.stations.normals
    crest = profile.table["crest"].rolling(9, center=True, min_periods=1).min()
    crest = crest.clip(upper=crest.median())  # Water cannot stand at the height of a mound in the levee.
    x, y = profile.stations.across(side * np.array([0.25, 0.5, 1]) * INLAND)
    inland = np.column_stack([x[:, -1], y[:, -1]])
    columns = {
        "basin": subbasins["basin"].reindex(subbasin_at(inland, subbasins)).to_numpy(),
        "head": crest - sample(x, y).max(axis=1),
        "is_sound": profile.table["quality"].isin(["good", "coarse"]) | ~profile.is_measured,
        "is_outer": subbasin_at(points - side * INLAND * normals, subbasins) < 0,
        "level": crest - FREEBOARD,
        "at": list(points),
        "toward": list(inland),
    }
    return pd.DataFrame(columns).dropna()


def starter_breaches(
    profiles: list[Profile], reaches: GeoDataFrame, subbasins: GeoDataFrame, sample: Sampler
) -> list[dict[str, Any]]:
    """For each of the largest basins, a breach where the crest stands highest over the land behind it.

    An outer levee goes before an inner one, and a sound crest before a doubtful one. `sample` reads the DEM.
    Points are in the grid's metres.
    """
    if not profiles:
        return []
    candidates = pd.concat(
        [_candidates(profile, side, subbasins, sample) for profile in profiles for side in BOTH_SIDES]
    )
    long_reaches = reaches[reaches.length > 2 * WIDTH].union_all() if len(reaches) else None
    basin_areas = subbasins.area.groupby(subbasins["basin"]).sum()
    breaches = []
    for basin in basin_areas.nlargest(MOST_BASINS).index:
        sites = candidates[(candidates["basin"] == basin) & (candidates["head"] > LEAST_HEAD)]
        for site in sites.sort_values(["is_outer", "is_sound", "head"], ascending=False).itertuples():
            if shapely.dwithin(long_reaches, shapely.Point(site.at), 1):
                place = {"name": f"breach-{basin}", "at": site.at, "toward": site.toward}
                breaches.append(place | {"width": WIDTH, "level": round(site.level, 2)})
                break
    return breaches
