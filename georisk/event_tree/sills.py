"""The borders between subbasins, along which an inner dike's crest takes the place of the ground."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from georisk.core.arrays import BoolArray, FloatArray
from georisk.defenses.reaches import BESIDE
from georisk.defenses.walls import LEVEE_WEIR
from georisk.event_tree.segments import SPACING, Segment
from georisk.inputs.model import Inputs


def _lies_under(dike: Segment, points: FloatArray, cell_size: float) -> BoolArray:
    """Whether each point of a border is beside one of a dike's stations, and not past its end."""
    distance, nearest = KDTree(dike.points).query(points)
    east, north = (points - dike.points[nearest]).T
    stations = dike.stations.iloc[nearest]
    along_dike = np.abs(east * stations["north"] - north * stations["east"]).to_numpy()
    farthest = max(BESIDE[1], cell_size) + SPACING
    return (distance <= farthest) & (along_dike <= SPACING)


def sills_with_dikes(
    ground_sills: pd.DataFrame,
    segments: list[Segment],
    inputs: Inputs,
    facing_dikes: Collection[Segment] = (),
) -> pd.DataFrame:
    """A row for each piece of sill, from `Defenses.sills` and the inner dikes among the segments.

    The columns are the subbasins' rows `one` (the higher) and `other`, and the `height`, `length` and `weir`
    coefficient. The `facing_dikes` have open water on one side, so where they stand there is no sill at all.
    """
    names = pd.Index(inputs.subbasins["id"])
    sides = [names.get_indexer(ground_sills[column]) for column in ("subbasin", "neighbour")]
    lower_rows, higher_rows = np.sort(sides, axis=0)
    ground = pd.DataFrame(
        {
            "one": higher_rows,
            "other": lower_rows,
            "height": ground_sills["sill_m"].to_numpy(float),
            "length": ground_sills["length_m"].to_numpy(float),
            "weir": LEVEE_WEIR,
        }
    )
    points = ground_sills[["x", "y"]].to_numpy(float)
    is_covered = np.zeros(len(ground), bool)
    dike_crests = []
    for segment in segments:
        if not segment.is_inner:
            continue
        lower, higher = sorted((segment.subbasin, segment.beyond))
        border = np.flatnonzero((higher_rows == higher) & (lower_rows == lower))
        is_covered[border] |= _lies_under(segment, points[border], inputs.terrain.grid.cell_size)
        if segment not in facing_dikes:
            crest = segment.crests[["height", "length"]]
            dike_crests.append(crest.assign(one=higher, other=lower, weir=segment.weir_coefficient))
    return pd.concat([ground[~is_covered], *dike_crests], ignore_index=True)
