"""Cuts each reach into segments, one for each subbasin that it stands in front of.

In the tables here, `one` and `other` are the rows of the subbasins on the two sides of a line. `one` is the
higher row, and NONE stands for the outside.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import BoolArray, FloatArray, IntArray, Records
from georisk.core.diagnostics import quoted
from georisk.defenses.crest_tables import Profile
from georisk.defenses.openings import LEVEE_WIDTH
from georisk.defenses.reaches import BESIDE, subbasin_at, without_short_runs
from georisk.defenses.system import Defenses
from georisk.defenses.walls import Wall
from georisk.event_tree.crest_profiles import crest_classes
from georisk.event_tree.storage import Pools
from georisk.inputs.model import Inputs, Terrain
from georisk.terrain.lines import frame

SPACING = 10.0  # m between the stations at which a reach's sides are looked at
SLIVER = 3  # stations; a shorter run in front of another subbasin is a slip of the pen
NONE = -1  # in place of the number of a subbasin, a segment, a front or a group
_PIECES_PER_STATION = 10  # of the crest, so that each is about a metre long
_POINTS_PER_SIDE = 16  # at which the ground beside a station is sampled


@dataclass(frozen=True, eq=False)
class Segment:
    """The part of a reach that has the same subbasins beside it. Segments compare by identity."""

    reach: int  # its row in the reaches
    subbasin: int  # the one that it protects, or NONE if none lies near
    beyond: int  # the subbasin on the other side of an inner dike; otherwise NONE
    weir_coefficient: float
    # Its wall's number, the m along that, x, y, east and north of the normal, length, crest, ground and toe:
    stations: pd.DataFrame
    crests: pd.DataFrame  # the height, length and lowest point of each piece of about a metre

    @property
    def is_inner(self) -> bool:
        return self.beyond != NONE

    def is_outer(self, is_loaded: BoolArray) -> bool:
        """Whether it belongs to the outer line. `is_loaded` says by reach whether any storm loads it."""
        return bool(is_loaded[self.reach]) and not self.is_inner and self.subbasin != NONE

    @property
    def length(self) -> float:
        return float(self.crests["length"].sum())

    @property
    def points(self) -> FloatArray:
        """The stations' coordinates, by [station, (x, y)]."""
        return self.stations[["x", "y"]].to_numpy()

    @property
    def crest_profile(self) -> Records:
        """Its crest as a few CREST_CLASS records."""
        return crest_classes(self.crests["height"].to_numpy(), self.crests["length"].to_numpy())


def quoted_reaches(segments: Iterable[Segment], inputs: Inputs) -> str:
    """The names of these segments' reaches for a message, each once."""
    return quoted(dict.fromkeys(inputs.reaches["id"].iloc[segment.reach] for segment in segments))


def _subbasins_beside(
    points: FloatArray, normals: FloatArray, subbasins: GeoDataFrame, cell_size: float
) -> IntArray:
    """By [station, (one, other)], the subbasins on its two sides."""

    def at_distance(distance: float) -> IntArray:
        by_side = [subbasin_at(points + side * distance * normals, subbasins) for side in (1, -1)]
        return np.sort(by_side, axis=0)[::-1].T

    near = at_distance(BESIDE[0])
    far = at_distance(max(BESIDE[1], cell_size))
    looks_farther = (near[:, 0] == near[:, 1]) & (far[:, 0] != NONE)
    sides = np.where(looks_farther[:, None], far, near)
    sides[sides[:, 0] == sides[:, 1], 1] = NONE
    # A station with nothing near it follows the nearest that has something.
    known = np.flatnonzero(sides[:, 0] != NONE)
    if known.size:
        halfway = (known[1:] + known[:-1]) / 2
        nearest_known = known[np.searchsorted(halfway, np.arange(len(sides)))]
        sides = sides[nearest_known]
    pairs, labels = np.unique(sides, axis=0, return_inverse=True)
    return pairs[without_short_runs(labels.ravel(), SLIVER)]


def _stations_and_crests(
    wall_number: int, wall: Wall, survey: Profile, inputs: Inputs
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A wall's tables of stations and of crest pieces, as in `Segment`, with `one` and `other` added."""
    count = max(int(np.ceil(wall.line.length / SPACING - 1e-6)), 1)
    spacing = wall.line.length / count
    along = (np.arange(count) + 0.5) * spacing
    points, normals = frame(wall.line, along, 2 * SPACING)
    sides = _subbasins_beside(points, normals, inputs.subbasins, inputs.terrain.grid.cell_size)
    along_survey = along
    if wall.line.length != survey.line.length:
        along_survey = shapely.line_locate_point(survey.line, shapely.points(points))
    stations = pd.DataFrame(np.hstack([points, normals]), columns=["x", "y", "east", "north"]).assign(
        wall=wall_number,
        along=along,
        length=spacing,
        crest=wall.crest_at(along),
        toe=np.interp(along_survey, survey.table["station"], survey.table["toe"]),
        one=sides[:, 0],
        other=sides[:, 1],
    )

    limits = np.union1d(np.linspace(0, wall.line.length, _PIECES_PER_STATION * count + 1), wall.stations)
    middles = (limits[1:] + limits[:-1]) / 2
    station_of_piece = np.minimum((middles / spacing).astype(int), count - 1)
    crests = pd.DataFrame(
        {
            "height": wall.crest_at(middles),
            "length": np.diff(limits),
            "lowest": np.minimum(wall.crest_at(limits[1:]), wall.crest_at(limits[:-1])),
            "one": sides[station_of_piece, 0],
            "other": sides[station_of_piece, 1],
        }
    )
    return stations, crests


def named_subbasins(inputs: Inputs) -> IntArray:
    """By reach, the row of the subbasin that its field names, or NONE. A lone subbasin needs no naming."""
    if len(inputs.subbasins) == 1:
        return np.zeros(len(inputs.reaches), int)
    return pd.Index(inputs.subbasins["id"]).get_indexer(inputs.reaches["subbasin"])


def _mean_weir_coefficient(stations: pd.DataFrame, defenses: Defenses) -> float:
    coefficients = [defenses.walls[wall].weir_coefficient for wall in stations["wall"]]
    if np.ptp(coefficients) == 0:
        return coefficients[0]
    return float(np.average(coefficients, weights=stations["length"]))


def _cut_reach(reach: int, walls: list[int], named: int, inputs: Inputs, defenses: Defenses) -> list[Segment]:
    """The segments of a reach that is made of these `walls`, and whose field gives the subbasin `named`."""
    by_wall = [
        _stations_and_crests(wall, defenses.walls[wall], defenses.surveys[wall], inputs) for wall in walls
    ]
    stations, crests = (pd.concat(tables, ignore_index=True) for tables in zip(*by_wall, strict=True))
    # A reach that names a subbasin which lies nowhere beside it is taken at its word.
    is_overruled = named != NONE and not (stations[["one", "other"]] == named).any(axis=None)
    for table in (stations, crests):
        table.loc[(table["one"] == NONE) | is_overruled, ["one", "other"]] = named, NONE

    segments = []
    for (subbasin, beyond), its_stations in stations.groupby(["one", "other"]):
        its_crests = crests[(crests["one"] == subbasin) & (crests["other"] == beyond)]
        if named != NONE and beyond == named:
            subbasin, beyond = beyond, subbasin
        weir_coefficient = _mean_weir_coefficient(its_stations, defenses)
        segments.append(Segment(reach, subbasin, beyond, weir_coefficient, its_stations, its_crests))
    return segments


def cut_reaches(inputs: Inputs, defenses: Defenses) -> list[Segment]:
    """The segments of all reaches, reach by reach. Their stations have no `ground` until `with_ground`."""
    segments = []
    for reach, (name, named) in enumerate(zip(inputs.reaches["id"], named_subbasins(inputs), strict=True)):
        walls = [number for number, wall in enumerate(defenses.walls) if wall.reach == name]
        if walls:
            segments += _cut_reach(reach, walls, named, inputs, defenses)
    return segments


def points_across(stations: pd.DataFrame, nearest: float, farthest: float) -> tuple[FloatArray, FloatArray]:
    """x and y by [station, point], on both sides of the line and between two distances from it."""
    distances = np.linspace(nearest, farthest, _POINTS_PER_SIDE)
    across = np.concatenate([distances, -distances])
    x = stations[["x"]].to_numpy() + across * stations[["east"]].to_numpy()
    y = stations[["y"]].to_numpy() + across * stations[["north"]].to_numpy()
    return x, y


def _ground_behind(stations: pd.DataFrame, subbasin: int, terrain: Terrain) -> FloatArray:
    """By station, the lower quartile of the subbasin's ground near the line, or NaN.

    The quartile passes over both the levee's slope and a ditch at its toe, as it does for a breach in 2D.
    """
    cell_size = terrain.grid.cell_size
    x, y = points_across(stations, cell_size / 4, max(LEVEE_WIDTH, 3 * cell_size))
    is_inside = terrain.grid.sample(terrain.subbasin, x, y, NONE) == subbasin
    heights = np.where(is_inside, terrain.grid.sample(terrain.dem, x, y), np.nan)
    rising = np.sort(heights, axis=1)  # NaN sorts last.
    quartile = np.maximum(is_inside.sum(axis=1) - 1, 0) // 4
    return rising[np.arange(len(stations)), quartile].astype(float)


def with_ground(segment: Segment, pools: Pools, terrain: Terrain) -> Segment:
    """Gives the stations the ground to which a full breach cuts. An inner dike takes its higher side's."""
    sides = [subbasin for subbasin in (segment.subbasin, segment.beyond) if subbasin != NONE]
    grounds = [np.fmax(_ground_behind(segment.stations, side, terrain), pools.floors[side]) for side in sides]
    return replace(segment, stations=segment.stations.assign(ground=np.max(grounds, axis=0)))
