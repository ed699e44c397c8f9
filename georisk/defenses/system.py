"""A study's levee system: its reaches as walls with crests, and what the land behind them holds."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import shapely

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.defenses.barriers import merge_walls
from georisk.defenses.crest_tables import Profile
from georisk.defenses.gaps import stitch_gaps
from georisk.defenses.placing import fill_in_places
from georisk.defenses.profiles import measure_reaches
from georisk.defenses.reaches import BESIDE, subbasin_at
from georisk.defenses.second_lines import warn_of_second_lines
from georisk.defenses.sides import LEFT, RIGHT
from georisk.defenses.walls import LEVEE_WEIR, WALL_WEIR, Wall, highest_of, with_their_copies
from georisk.inputs.model import Inputs
from georisk.terrain.lines import chainage, frame
from georisk.terrain.network import TOUCH, Network
from georisk.terrain.sills import find_sills
from georisk.terrain.storage import tabulate_storage

CREST_TOLERANCE = 0.002  # m within which a wall's crest follows its profile


@dataclass(frozen=True)
class Defenses:
    """A study's walls, and the tables of what the subbasins behind them hold and pass."""

    profiles: list[Profile]  # of the reaches as they are drawn
    walls: list[Wall]  # the barriers that they make, then the stitches between them, which belong to no reach
    surveys: list[Profile]  # for each barrier, that of the line which it follows
    storage: pd.DataFrame  # stage, area and volume of each subbasin
    sills: pd.DataFrame  # the heights along the borders between subbasins

    @cached_property
    def network(self) -> Network:
        """How the walls join. Its lines are numbered as the walls are."""
        return Network([wall.line for wall in self.walls])


def _wall(profile: Profile, file: str) -> Wall:
    """A profile's wall. Surveyed vertices count as well as the stations, so that no low point is lost."""
    xyz = shapely.get_coordinates(profile.line, include_z=True)
    at_vertices = np.column_stack([chainage(xyz), xyz[:, 2]])
    points = np.concatenate([profile.table[["station", "crest"]], at_vertices])  # rows of station and crest
    points = points[np.isfinite(points[:, 1])]
    if not len(points):
        raise InputError(
            f'{file}, reach "{profile.reach}": has no crest, and the DEM has no height along it. Give it a '
            "crest, or remove it."
        )
    points = points[np.argsort(points[:, 0])]
    if len(points) > 2:
        points = shapely.get_coordinates(shapely.LineString(points).simplify(CREST_TOLERANCE))
    weir_coefficient = WALL_WEIR if profile.type == "wall" else LEVEE_WEIR
    return Wall(profile.reach, shapely.force_2d(profile.line), points[:, 0], points[:, 1], weir_coefficient)


def _has_land_on_both_sides(wall: Wall, stations: FloatArray, inputs: Inputs) -> BoolArray:
    points, normals = frame(wall.line, stations, 4 * BESIDE[0])

    def has_land(side: int) -> BoolArray:
        distances = (*BESIDE, inputs.terrain.grid.cell_size)
        rows = [subbasin_at(points + side * distance * normals, inputs.subbasins) for distance in distances]
        return np.max(rows, axis=0) >= 0

    return has_land(LEFT) & has_land(RIGHT)


def _raise_sills_to_walls(sills: pd.DataFrame, walls: list[Wall], inputs: Inputs) -> None:
    """Where a reach runs along a border between subbasins, its crest becomes the sill, in place.

    One that only ends there changes nothing. Nor does one with open water on its other side.
    """
    points = shapely.points(sills[["x", "y"]].to_numpy(float))
    tolerance = max(inputs.terrain.grid.cell_size, 5)  # m between a border and a wall along it
    for wall in walls:
        rows = np.flatnonzero(shapely.dwithin(wall.line, points, tolerance))
        stations = shapely.line_locate_point(wall.line, points[rows])
        runs_along_it = rows.size and np.ptp(stations) > 3 * tolerance
        if runs_along_it:
            parts_subbasins = _has_land_on_both_sides(wall, stations, inputs)
            rows = rows[parts_subbasins]
            crests = wall.crest_at(stations[parts_subbasins])
            sills.loc[rows, "sill_m"] = np.maximum(sills["sill_m"][rows], crests)


def build_defenses(inputs: Inputs, diagnostics: Diagnostics) -> Defenses:
    """Measures the reaches, joins them into walls, and tabulates the subbasins.

    It also fills in the fields that the inputs' layers leave blank. Problems are kept in the diagnostics.
    """
    spec = inputs.spec
    if not spec.mapped:
        return Defenses([], [], [], pd.DataFrame(), pd.DataFrame())
    terrain = inputs.terrain
    grid = terrain.grid
    file = spec.layers.reaches.path if spec.layers.reaches else ""
    profiles = measure_reaches(
        inputs.reaches, inputs.lidar, grid, spec.terrain.crest_search, diagnostics, file
    )
    drawn_walls = []
    profiles_with_a_crest = []
    for profile in profiles:
        with diagnostics.collecting():
            drawn_walls.append(_wall(profile, file))
            profiles_with_a_crest.append(profile)
    if any(profile.is_measured.any() for profile in profiles):
        diagnostics.assume(
            "Where a reach has no crest given, the crest is measured on the lidar near its line."
        )

    barriers = merge_walls(drawn_walls, profiles_with_a_crest, inputs, file, diagnostics)
    warn_of_second_lines(barriers.walls, inputs, file, diagnostics)
    walls = [*barriers.walls, *barriers.connectors]
    walls += stitch_gaps(walls, inputs, file, diagnostics)
    fill_in_places(inputs, profiles, walls, diagnostics)

    storage = tabulate_storage([(terrain.dem, terrain.subbasin)], inputs.subbasins["id"], grid.cell_area)
    sills = find_sills(inputs.subbasins, partial(grid.sample, terrain.dem), grid.cell_size)
    _raise_sills_to_walls(sills, barriers.walls, inputs)
    return Defenses(profiles, walls, barriers.profiles, storage, sills)


def _median_crest(walls: list[Wall], reach: str) -> float:
    """The median of a reach's own crest, metre by metre, even where it lies under a higher one."""
    parts = [copy for wall in walls for copy in wall.copies or (wall,) if copy.reach == reach]
    crests = [part.crest_at(np.arange(0, part.line.length, 1.0)) for part in parts]
    return float(np.median(np.concatenate(crests))) if crests else 0.0


def raise_reaches(
    defenses: Defenses, inputs: Inputs, chosen: BoolArray, by: float, to: float | None
) -> tuple[Defenses, Inputs]:
    """The defenses and the inputs, with the chosen reaches raised `by` m, and at least `to` a height in m.

    A raised reach is built to the same standard, so its design level and its fragility rise with its crest.
    The stitches that touch it rise too.
    """
    reaches = inputs.reaches
    names = with_their_copies(set(reaches["id"][chosen]), defenses.walls)
    raised_lines = shapely.union_all([wall.line for wall in defenses.walls if names & set(wall.reaches)])
    least_crest = -np.inf if to is None else to

    def raised(wall: Wall) -> Wall:
        if wall.copies:
            barrier = highest_of([raised(copy) for copy in wall.copies], wall.reach)
            return replace(barrier, are_alike=wall.are_alike)
        is_their_stitch = not wall.reach and wall.line.dwithin(raised_lines, TOUCH)
        if wall.reach in names or is_their_stitch:
            return replace(wall, crests=np.maximum(wall.crests + by, least_crest))
        return wall

    walls = [raised(wall) for wall in defenses.walls]
    sills = defenses.sills.copy()
    _raise_sills_to_walls(sills, [wall for wall in walls if wall.reach], inputs)
    rises = np.array(
        [_median_crest(walls, name) - _median_crest(defenses.walls, name) for name in reaches["id"]]
    )
    reaches = reaches.assign(
        design_level=reaches["design_level"] + rises, raised=reaches.get("raised", 0.0) + rises
    )
    return replace(defenses, walls=walls, sills=sills), replace(inputs, reaches=reaches)
