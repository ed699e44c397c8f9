"""Gives each reach the subbasin that it protects, and splits long lines into reaches."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray, IntArray
from georisk.defenses.crest_tables import Profile
from georisk.terrain.crests import fill_along
from georisk.terrain.lines import chainage, runs
from georisk.terrain.sections import SPACING

SHORTEST = 150.0  # m, of a reach that is cut from a line
CREST_STEP = 0.4  # m between the median crests of two such reaches
# The distances in m from a line at which its sides are looked at. The further serves if the nearer is bare.
BESIDE = (5.0, 30.0)


def subbasin_at(points: FloatArray, subbasins: GeoDataFrame) -> IntArray:
    """The row of the first subbasin that holds each point, or -1."""
    rows = np.full(len(points), -1)
    for row, shape in reversed(list(enumerate(subbasins.geometry))):
        rows[shapely.contains_xy(shape, *points.T)] = row
    return rows


def protected_subbasins(
    profile: Profile, subbasins: GeoDataFrame, floors: FloatArray | None = None
) -> IntArray:
    """For each station, the row of the subbasin behind it, or -1.

    With a subbasin on each side it is the one with the lower of `floors`, or -1 if none are given.
    """
    stations = profile.stations
    protected = np.full(len(profile.table), -1)
    for distance in reversed(BESIDE):
        left = subbasin_at(stations.points + distance * stations.normals, subbasins)
        right = subbasin_at(stations.points - distance * stations.normals, subbasins)
        has_two = (left >= 0) & (right >= 0) & (left != right)
        lower_of_two = -1 if floors is None else np.where(floors[left] <= floors[right], left, right)
        at_this_distance = np.where(has_two, lower_of_two, np.maximum(left, right))
        protected = np.where(at_this_distance >= 0, at_this_distance, protected)
    return protected


def without_short_runs(labels: IntArray, shortest: int) -> IntArray:
    """The shortest run of equal labels joins its longer neighbour, until none is too short."""
    labels = labels.copy()
    while True:
        starts, ends = runs(labels)
        lengths = ends - starts
        if len(lengths) <= 1 or lengths.min() >= shortest:
            return labels
        run = int(lengths.argmin())
        neighbours = [other for other in (run - 1, run + 1) if 0 <= other < len(lengths)]
        longer = max(neighbours, key=lengths.__getitem__)
        labels[starts[run] : ends[run]] = labels[starts[longer]]


def _crest_changes(crest: FloatArray, shortest: int) -> list[int]:
    """The stations at which the crest steps, by binary segmentation. No part has under `shortest` stations.

    The first cut is after the k of n stations that maximises S² / (k (n - k)), where S sums their differences
    from the mean. That is where the two sides' means differ most surely. Each side is then cut likewise.
    """
    count = len(crest)
    if count < 2 * shortest or np.isnan(crest).any():
        return []
    candidates = np.arange(shortest, count - shortest + 1)
    sums = np.cumsum(crest - crest.mean())[candidates - 1]
    cut = int(candidates[np.argmax(sums**2 / (candidates * (count - candidates)))])
    earlier_cuts = _crest_changes(crest[:cut], shortest)
    later_cuts = [cut + later for later in _crest_changes(crest[cut:], shortest)]
    ends = [0, *earlier_cuts, cut, *later_cuts, count]
    while len(ends) > 2:  # The smallest step goes, until all are real.
        steps = np.abs(np.diff([np.median(crest[first:end]) for first, end in pairwise(ends)]))
        if steps.min() >= CREST_STEP:
            break
        del ends[int(steps.argmin()) + 1]
    return ends[1:-1]


def _part_of_line(profile: Profile, start: float, end: float) -> shapely.LineString:
    """Part of a line, with 0 for a missing Z, which is how GIS files hold it.

    An end that is cut in a gap of the survey takes the crest that was interpolated there.
    """
    xyz = shapely.get_coordinates(profile.line, include_z=True)
    along = chainage(xyz)
    kept = np.concatenate([[start], along[(along > start + 1e-6) & (along < end - 1e-6)], [end]])
    vertices = np.column_stack([np.interp(kept, along, values) for values in xyz.T])
    stations = profile.table["station"].to_numpy()
    for vertex in (0, -1):
        nearest = profile.table.iloc[int(np.abs(stations - kept[vertex]).argmin())]
        if np.isnan(vertices[vertex, 2]) and nearest["source"] == "interpolated":
            vertices[vertex, 2] = nearest["crest"]
    return shapely.LineString(np.nan_to_num(vertices))


def _reaches_of(
    profile: Profile, given_fields: pd.Series, subbasins: GeoDataFrame, floors: FloatArray
) -> Iterator[dict[str, Any]]:
    """A row for each part of a line that has one subbasin, one type and a steady crest."""
    table = profile.table
    spacing = profile.stations.spacing
    shortest = max(round(SHORTEST / spacing), 1)  # stations
    behind = without_short_runs(protected_subbasins(profile, subbasins, floors), shortest)
    is_wall = without_short_runs((table["source"] == "cloud wall").to_numpy(int), max(shortest // 5, 1))
    sound_qualities = ["good", "coarse"] if spacing < 1.5 * SPACING else ["good"]
    is_sound = table["quality"].isin(sound_qualities) | ~profile.is_measured
    crest = fill_along(table["crest"].where(is_sound).to_numpy())

    cuts = [0]
    subbasin_and_type = 2 * behind + is_wall  # one label for each pair
    for first, end in zip(*runs(subbasin_and_type), strict=True):
        cuts += [first + cut for cut in _crest_changes(crest[first:end], shortest)]
        cuts.append(end)
    for first, end in pairwise(cuts):
        if table["crest"][first:end].isna().all():  # It runs off the lidar, and has no survey there.
            continue
        yield {
            "id": profile.reach,
            **given_fields,
            "subbasin": subbasins["id"].iloc[behind[first]] if behind[first] >= 0 else "",
            "type": given_fields["type"] or ("wall" if is_wall[first] else "levee"),
            "lidar_crest": table["lidar_crest"][first:end].median(),
            "lidar_crest_min": table["lidar_crest"][first:end].min(),
            "geometry": _part_of_line(profile, first * spacing, end * spacing),
        }


def split_into_reaches(
    lines: GeoDataFrame, profiles: list[Profile], subbasins: GeoDataFrame, floors: FloatArray
) -> GeoDataFrame:
    """Each line cut where its subbasin, its type or its crest changes. Given fields carry over.

    `floors` are the subbasins' low ground. A line between two of them protects the lower.
    """
    fields = lines.drop(columns="geometry").set_index("id")
    rows: list[dict[str, Any]] = []
    for profile in profiles:
        rows += _reaches_of(profile, fields.loc[profile.reach], subbasins, floors)
    reaches = GeoDataFrame(pd.DataFrame(rows))

    was_cut = reaches["id"].duplicated(keep=False)
    part_numbers = reaches.groupby("id").cumcount() + 1
    reaches["id"] = reaches["id"].where(~was_cut, reaches["id"] + "/" + part_numbers.astype(str))
    has_z = shapely.get_coordinates(reaches.geometry, include_z=True)[:, 2].any()
    if reaches["crest"].notna().all() or not has_z:
        reaches.geometry = reaches.force_2d()
    return reaches
