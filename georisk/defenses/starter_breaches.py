"""A first breach for each basin of a new study."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.defenses.profiles import Profile
from georisk.defenses.reaches import subbasin_at
from georisk.terrain.sections import Sampler

WIDTH, FREEBOARD, INLAND = 30, 0.1, 60.0  # m
MOST = 3  # basins


def starter_breaches(
    profiles: list[Profile], reaches: GeoDataFrame, subbasins: GeoDataFrame, sample: Sampler
) -> list[dict[str, Any]]:
    """Where the crest stands highest over the land behind it, in the largest basins. Points are in metres."""
    found = []
    for profile in profiles:
        stations, crest = (
            profile.stations,
            profile.table["crest"].rolling(9, center=True, min_periods=1).min(),
        )
        crest = crest.clip(upper=crest.median())  # water cannot stand at the height of a mound in the levee
        for side in (1, -1):
            x, y = (
                stations.points[:, n, None]
                + side * np.array([0.25, 0.5, 1]) * INLAND * stations.normals[:, n, None]
                for n in (0, 1)
            )
            behind = subbasin_at(np.column_stack([x[:, -1], y[:, -1]]), subbasins)
            sound = profile.table["quality"].isin(["good", "coarse"]) | ~profile.is_measured
            columns = {
                "basin": subbasins["basin"].reindex(behind).to_numpy(),
                "head": crest - sample(x, y).max(axis=1),
                "sound": sound,
                "outer": subbasin_at(stations.points - side * INLAND * stations.normals, subbasins) < 0,
                "level": crest - FREEBOARD,
                "at": list(stations.points),
                "toward": list(np.column_stack([x[:, -1], y[:, -1]])),
            }
            found.append(pd.DataFrame(columns).dropna())
    long = reaches[reaches.length > 2 * WIDTH].union_all() if len(reaches) else None
    trials = []
    for basin in subbasins.area.groupby(subbasins["basin"]).sum().nlargest(MOST).index if found else []:
        sites = (
            pd.concat(found)
            .query("basin == @basin and head > 0.3")
            .sort_values(["outer", "sound", "head"], ascending=False)
        )
        site = next((s for s in sites.itertuples() if shapely.dwithin(long, shapely.Point(s.at), 1)), None)
        if site is not None:
            trials.append(
                {
                    "name": f"breach-{basin}",
                    "at": site.at,
                    "toward": site.toward,
                    "width": WIDTH,
                    "level": round(site.level, 2),
                }
            )
    return trials
