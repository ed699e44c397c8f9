"""Cuts each reach into segments, one for each subbasin that it stands in front of.

A segment with a subbasin on both sides is an inner dike, which is also the sill between the two.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from scipy.spatial import KDTree

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.diagnostics import Diagnostics, quoted, suggest
from georisk.core.errors import InputError
from georisk.defenses.boundary_cells import REACH_INLAND
from georisk.defenses.openings import LEVEE_WIDTH
from georisk.defenses.profiles import Profile
from georisk.defenses.reaches import BESIDE, subbasin_at, without_short_runs
from georisk.defenses.system import Defenses
from georisk.defenses.walls import LEVEE_WEIR, Wall
from georisk.event_tree.storage import Pools, find_compartments
from georisk.inputs.model import Inputs, Terrain
from georisk.terrain.lines import frame

SPACING = 10.0  # m between the stations at which a reach's sides are looked at
SLIVER = 3  # stations; a shorter run in front of another subbasin is a slip of the pen
NONE = -1


@dataclass(frozen=True, eq=False)
class Segment:
    reach: int  # its row in the reaches
    subbasin: int  # the one that it protects, or NONE if none lies near
    beyond: int  # the subbasin on the other side of an inner dike; otherwise NONE
    weir_coefficient: float
    # Its wall's number, the m along that, x, y, east and north of the normal, length, crest, ground and toe:
    stations: pd.DataFrame
    crests: pd.DataFrame  # height and length, of every metre

    @property
    def is_inner(self) -> bool:
        return self.beyond != NONE

    @property
    def length(self) -> float:
        return float(self.crests["length"].sum())

    @property
    def points(self) -> FloatArray:
        return self.stations[["x", "y"]].to_numpy()


def _sides(points: FloatArray, normals: FloatArray, subbasins: GeoDataFrame, cell_size: float) -> IntArray:
    """By station, the subbasins on its two sides: the higher row first, and NONE for outside water."""

    def beside(distance: float) -> IntArray:
        rows = [subbasin_at(points + side * distance * normals, subbasins) for side in (1, -1)]
        return np.sort(rows, axis=0)[::-1].T

    near, far = beside(BESIDE[0]), beside(max(BESIDE[1], cell_size))
    undecided = (near[:, 0] == near[:, 1]) & (far[:, 0] != NONE)
    sides = np.where(undecided[:, None], far, near)
    sides[sides[:, 0] == sides[:, 1], 1] = NONE
    # A station with nothing near it follows the nearest that has something.
    known = np.flatnonzero(sides[:, 0] != NONE)
    if known.size:
        sides = sides[known[np.searchsorted((known[1:] + known[:-1]) / 2, np.arange(len(sides)))]]
    kinds, labels = np.unique(sides, axis=0, return_inverse=True)
    return kinds[without_short_runs(labels.ravel(), SLIVER)]


def _across(stations: pd.DataFrame, nearest: float, farthest: float) -> tuple[FloatArray, FloatArray]:
    """[station, point]: x and y of points on both sides of the line, between two distances from it."""
    distances = np.linspace(nearest, farthest, 16)
    across = np.concatenate([distances, -distances])
    x = stations[["x"]].to_numpy() + across * stations[["east"]].to_numpy()
    y = stations[["y"]].to_numpy() + across * stations[["north"]].to_numpy()
    return x, y


def _ground_behind(stations: pd.DataFrame, subbasin: int, terrain: Terrain) -> FloatArray:
    """By station, the lower quartile of the subbasin's ground near the line, or NaN.

    The quartile passes over both the levee's slope and a ditch at its toe, as it does for a breach in 2D.
    """
    size = terrain.grid.cell_size
    x, y = _across(stations, size / 4, max(LEVEE_WIDTH, 3 * size))
    within = terrain.grid.sample(terrain.subbasin, x, y, NONE) == subbasin
    heights = np.sort(np.where(within, terrain.grid.sample(terrain.dem, x, y), np.nan), axis=1)
    return heights[np.arange(len(x)), np.maximum(within.sum(axis=1) - 1, 0) // 4].astype(float)


def _survey(number: int, wall: Wall, survey: Profile, inputs: Inputs) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A wall's stations and its crest metre by metre, each with the subbasins `one` and `other` beside it."""
    count = max(int(np.ceil(wall.line.length / SPACING - 1e-6)), 1)
    spacing = wall.line.length / count
    along = (np.arange(count) + 0.5) * spacing
    points, normals = frame(wall.line, along, 2 * SPACING)
    sides = _sides(points, normals, inputs.subbasins, inputs.terrain.grid.cell_size)
    surveyed_at = along
    if wall.line.length != survey.line.length:
        surveyed_at = shapely.line_locate_point(survey.line, shapely.points(points))
    stations = pd.DataFrame(np.hstack([points, normals]), columns=["x", "y", "east", "north"]).assign(
        wall=number,
        along=along,
        length=spacing,
        crest=wall.crest_at(along),
        toe=np.interp(surveyed_at, survey.table["station"], survey.table["toe"]),
        one=sides[:, 0],
        other=sides[:, 1],
    )
    limits = np.union1d(np.linspace(0, wall.line.length, 10 * count + 1), wall.stations)
    middles = (limits[1:] + limits[:-1]) / 2
    beside = sides[np.minimum((middles / spacing).astype(int), count - 1)]
    crests = pd.DataFrame({"height": wall.crest_at(middles), "length": np.diff(limits)})
    crests["lowest"] = np.minimum(wall.crest_at(limits[1:]), wall.crest_at(limits[:-1]))
    return stations, crests.assign(one=beside[:, 0], other=beside[:, 1])


def named_subbasins(inputs: Inputs) -> IntArray:
    """By reach, the row of the subbasin that its field names, or NONE. A lone subbasin needs no naming."""
    if len(inputs.subbasins) == 1:
        return np.zeros(len(inputs.reaches), int)
    return pd.Index(inputs.subbasins["id"]).get_indexer(inputs.reaches["subbasin"])


def cut_reaches(inputs: Inputs, defenses: Defenses) -> list[Segment]:
    """A reach that names a subbasin which lies nowhere beside it is taken at its word."""
    segments = []
    for row, (name, named) in enumerate(zip(inputs.reaches["id"], named_subbasins(inputs), strict=True)):
        parts = [number for number, wall in enumerate(defenses.walls) if wall.reach == name]
        if not parts:
            continue
        surveys = [_survey(part, defenses.walls[part], defenses.surveys[part], inputs) for part in parts]
        stations, crests = (pd.concat(tables, ignore_index=True) for tables in zip(*surveys, strict=True))
        is_overruled = named != NONE and not (stations[["one", "other"]] == named).any(axis=None)
        for table in (stations, crests):
            table.loc[(table["one"] == NONE) | is_overruled, ["one", "other"]] = named, NONE
        for (one, other), own in stations.groupby(["one", "other"]):
            subbasin, beyond = (other, one) if other == named != NONE else (one, other)
            own_crests = crests[(crests["one"] == one) & (crests["other"] == other)]
            weirs = [defenses.walls[part].weir_coefficient for part in own["wall"]]
            weir = weirs[0] if np.ptp(weirs) == 0 else float(np.average(weirs, weights=own["length"]))
            segments.append(Segment(row, subbasin, beyond, weir, own, own_crests))
    return segments


def with_ground(segment: Segment, pools: Pools, terrain: Terrain) -> Segment:
    """With the ground to which a full breach cuts down. For an inner dike it is the higher side's."""
    sides = [subbasin for subbasin in (segment.subbasin, segment.beyond) if subbasin != NONE]
    grounds = [np.fmax(_ground_behind(segment.stations, side, terrain), pools.floors[side]) for side in sides]
    return replace(segment, stations=segment.stations.assign(ground=np.max(grounds, axis=0)))


def sills_with_dikes(
    sills: pd.DataFrame, segments: list[Segment], inputs: Inputs, outer: Collection[Segment] = ()
) -> pd.DataFrame:
    """The borders between subbasins, where an inner dike's crest takes the place of the ground.

    The columns are the subbasins' rows `one` and `other`, and the `height`, `length` and `weir` coefficient.
    Those dikes that are `outer` have open water on one side, and are no sill at all.
    """
    names = pd.Index(inputs.subbasins["id"])
    pairs = np.sort([names.get_indexer(sills[side]) for side in ("subbasin", "neighbour")], axis=0)
    table = pd.DataFrame(
        {
            "one": pairs[1],
            "other": pairs[0],
            "height": sills["sill_m"].to_numpy(float),
            "length": sills["length_m"].to_numpy(float),
            "weir": LEVEE_WEIR,
        }
    )
    places = sills[["x", "y"]].to_numpy(float)
    search = max(BESIDE[1], inputs.terrain.grid.cell_size) + SPACING
    covered = np.zeros(len(table), bool)
    dikes = []
    for dike in (segment for segment in segments if segment.is_inner):
        one, other = sorted((dike.subbasin, dike.beyond), reverse=True)
        border = np.flatnonzero((table["one"] == one) & (table["other"] == other))
        distance, nearest = KDTree(dike.points).query(places[border])
        east, north = (places[border] - dike.points[nearest]).T
        station = dike.stations.iloc[nearest]
        along = np.abs(east * station["north"] - north * station["east"]).to_numpy()
        covered[border] |= (distance <= search) & (along <= SPACING)
        if dike not in outer:
            crest = dike.crests[["height", "length"]]
            dikes.append(crest.assign(one=one, other=other, weir=dike.weir_coefficient))
    return pd.concat([table[~covered], *dikes], ignore_index=True)


def face_the_water(
    segments: list[Segment], loaded: np.ndarray, pools: Pools, inputs: Inputs, diagnostics: Diagnostics
) -> list[Segment]:
    """Makes an outer segment of a loaded dike between two subbasins, if nothing else would let water in.

    Its far side is then foreland. `loaded` says by reach whether any storm has a level for it.
    """
    named = named_subbasins(inputs)
    outer = [
        own.subbasin for own in segments if not own.is_inner and loaded[own.reach] and own.subbasin != NONE
    ]
    ringed = set(pools.cluster[outer])
    behind_dikes = [own.subbasin for own in segments if own.is_inner and own.subbasin == named[own.reach]]
    compartment = find_compartments(pools)
    faced, forelands = [], []
    for segment in segments:
        if segment.is_inner and loaded[segment.reach] and pools.cluster[segment.subbasin] not in ringed:
            if not behind_dikes:
                segment = replace(segment, subbasin=NONE, beyond=NONE)
            elif segment.subbasin == named[segment.reach] and (
                compartment[segment.beyond] not in compartment[behind_dikes]
            ):
                forelands.append(inputs.subbasins["id"].iloc[segment.beyond])
                segment = replace(segment, beyond=NONE)
        faced.append(segment)
    if forelands:
        diagnostics.warn(
            f"The subbasin {quoted(dict.fromkeys(forelands))} lies in front of the levees, so the storms' "
            "water is taken to stand there. Its own flooding from outside is not counted. To count it, name "
            "it in the floodplains of the water levels or the river. For other storms, draw a reach along "
            "its shore, with the height of the ground as its crest."
        )
    return faced


def _borders_the_outside(segment: Segment, terrain: Terrain) -> bool:
    """Whether the study area ends beside most of it."""
    reach = max(REACH_INLAND, terrain.grid.cell_size)
    subbasins = terrain.grid.sample(terrain.subbasin, *_across(segment.stations, 0, reach), NONE)
    return bool((subbasins == NONE).any(axis=1).mean() >= 0.5)


def without_inland_dikes(
    segments: list[Segment], loaded: np.ndarray, inputs: Inputs, diagnostics: Diagnostics
) -> list[Segment]:
    """Leaves out those that no storm loads and that have the same pool on both sides."""
    inland = [
        own
        for own in segments
        if not (own.is_inner or loaded[own.reach] or _borders_the_outside(own, inputs.terrain))
    ]
    if inland:
        names = quoted(dict.fromkeys(inputs.reaches["id"].iloc[own.reach] for own in inland))
        diagnostics.warn(
            f"The reach {names} lies within a subbasin, so in storms the water stands equally high on both "
            "of its sides. To make it an inner dike, cut the subbasin in two along it."
        )
    return [own for own in segments if own not in inland]


def subbasin_fault(label: str, name: str, inputs: Inputs) -> str:
    if name:
        return (
            f'{label}: its subbasin, "{name}", is not in the study. {suggest(name, inputs.subbasins["id"])}'
        )
    return f"{label}: no one subbasin lies behind it. Give it a subbasin."


def check_segments(
    segments: list[Segment], loaded: np.ndarray, inputs: Inputs, diagnostics: Diagnostics
) -> None:
    """Refuses a loaded reach that protects nothing, and warns of loads that the study may not mean."""
    reaches = inputs.reaches
    misnamed = loaded & (named_subbasins(inputs) == NONE) & (reaches["subbasin"] != "").to_numpy()
    lost = {own.reach for own in segments if own.subbasin == NONE and loaded[own.reach]}
    if faulty := sorted(lost | set(np.flatnonzero(misnamed))):
        rows = reaches.iloc[faulty][["id", "subbasin"]].to_numpy()
        raise InputError(*(subbasin_fault(f'reach "{name}"', subbasin, inputs) for name, subbasin in rows))

    def names(chosen: list[Segment]) -> str:
        return quoted(dict.fromkeys(reaches["id"].iloc[own.reach] for own in chosen))

    if inner := [own for own in segments if own.is_inner and loaded[own.reach]]:
        diagnostics.warn(
            f"The reach {names(inner)} has a subbasin on both sides. There it is an inner dike, loaded by "
            "the water inside and not by the storms' levels. If open water does stand against it, leave "
            "that side out of the subbasins."
        )
    outer = [own for own in segments if not own.is_inner and loaded[own.reach]]
    edges = inputs.subbasins.boundary.to_numpy()
    inland = [
        own
        for own in outer
        if np.median(shapely.distance(edges[own.subbasin], shapely.points(own.points))) > 2 * REACH_INLAND
    ]
    if inland and len(inland) < len(outer):
        diagnostics.warn(
            f"The reach {names(inland)} lies far from its subbasin's edge, but is loaded as if open water "
            "stood against it. If it is an inner dike, cut the subbasin in two along it."
        )
