"""The places along each segment at which a breach may lie, and the ground to which it cuts there.

A place is a number from 0 to 1: the share of a segment's length that has lower ground behind it.
"""

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray, Records
from georisk.defenses.materials import FOOT
from georisk.event_tree.segments import Segment

PLACES = 16  # equally likely places that are kept for each segment
SAG = FOOT  # m over a segment's lowest crest, within which erosion breaches it
SAG_PLACE = np.dtype([("place", float), ("ground", float)])
_QUANTILES = (np.arange(PLACES) + 0.5) / PLACES


def station_table(segment: Segment) -> pd.DataFrame:
    """A segment's stations, with `is_sag` to mark those in the lowest part of its crest."""
    crests = segment.stations["crest"]
    table = segment.stations[["wall", "along", "x", "y", "length", "ground"]]
    return table.assign(is_sag=~(crests > crests.min() + SAG))


def ground_heights(station_tables: list[pd.DataFrame]) -> FloatArray:
    """By [segment, PLACES], equally likely heights of the ground behind a breach, from the lowest."""
    heights = np.zeros((len(station_tables), PLACES))
    for segment, stations in enumerate(station_tables):
        heights[segment] = np.quantile(stations["ground"], _QUANTILES)
    return heights


def sag_places(station_tables: list[pd.DataFrame]) -> Records:
    """By [segment, PLACES], equally likely SAG_PLACE records for a breach by erosion.

    They lie along the lowest part of the crest, which is where the water tops it most. They are NaN if the
    whole crest is as low.
    """
    places = np.full((len(station_tables), PLACES), np.nan, SAG_PLACE)
    for segment, stations in enumerate(station_tables):
        if stations["is_sag"].all():
            continue
        by_ground = stations.sort_values("ground", kind="stable")
        lengths = by_ground["length"]
        by_ground = by_ground.assign(place=(lengths.cumsum() - lengths / 2) / lengths.sum())
        sags = by_ground[by_ground["is_sag"]]
        chosen = sags.iloc[(_QUANTILES * len(sags)).astype(int)]
        places["place"][segment] = chosen["place"]
        places["ground"][segment] = chosen["ground"]
    return places
