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
from georisk.defenses.gaps import stitch_gaps
from georisk.defenses.placing import fill_in_places
from georisk.defenses.profiles import Profile, measure_reaches
from georisk.defenses.reaches import BESIDE, subbasin_at
from georisk.defenses.second_lines import warn_of_second_lines
from georisk.defenses.walls import LEVEE_WEIR, WALL_WEIR, Wall, highest_of, with_their_copies
from georisk.inputs.model import Inputs
from georisk.terrain.lines import chainage, frame
from georisk.terrain.network import TOUCH, Network
from georisk.terrain.sills import find_sills
from georisk.terrain.storage import tabulate_storage


@dataclass(frozen=True)
class Defenses:
    profiles: list[Profile]  # of the reaches as they are drawn
    walls: list[Wall]  # the barriers that they make, then the stitches between them, which belong to no reach
    surveys: list[Profile]  # for each barrier, that of the line which it follows
    storage: pd.DataFrame
    sills: pd.DataFrame

    @cached_property
    def network(self) -> Network:
        """Its lines are numbered as the walls are."""
        return Network([wall.line for wall in self.walls])


def _wall(profile: Profile, file: str) -> Wall:
    """Surveyed vertices count as well as the stations, so that none of a survey's low points is lost."""
    xyz = shapely.get_coordinates(profile.line, include_z=True)
    known = np.concatenate([profile.table[["station", "crest"]], np.column_stack([chainage(xyz), xyz[:, 2]])])
    known = known[np.isfinite(known[:, 1])]
    if not len(known):
        raise InputError(
            f'{file}, reach "{profile.reach}": has no crest, and the DEM has no height along it. Give it a '
            "crest, or remove it."
        )
    known = known[np.argsort(known[:, 0])]
    if len(known) > 2:
        known = shapely.get_coordinates(shapely.LineString(known).simplify(0.002))
    weir = WALL_WEIR if profile.type == "wall" else LEVEE_WEIR
    return Wall(profile.reach, shapely.force_2d(profile.line), known[:, 0], known[:, 1], weir)


def _has_land_on_both_sides(wall: Wall, along: FloatArray, inputs: Inputs) -> BoolArray:
    points, normals = frame(wall.line, along, 4 * BESIDE[0])
    distances = *BESIDE, inputs.terrain.grid.cell_size
    one, other = (
        np.max(
            [subbasin_at(points + side * distance * normals, inputs.subbasins) for distance in distances],
            axis=0,
        )
        for side in (1, -1)
    )
    return (one >= 0) & (other >= 0)


def _raise_to_walls(sills: pd.DataFrame, walls: list[Wall], inputs: Inputs) -> None:
    """Where a reach runs along a border, its crest is the sill.

    One that only ends there changes nothing. Nor does one with open water on its other side.
    """
    points, reach = shapely.points(sills[["x", "y"]].to_numpy(float)), max(inputs.terrain.grid.cell_size, 5)
    for wall in walls:
        near = np.flatnonzero(shapely.dwithin(wall.line, points, reach))
        along = shapely.line_locate_point(wall.line, points[near])
        if near.size and np.ptp(along) > 3 * reach:
            parts_them = _has_land_on_both_sides(wall, along, inputs)
            near, along = near[parts_them], along[parts_them]
            sills.loc[near, "sill_m"] = np.maximum(sills["sill_m"][near], wall.crest_at(along))


def build_defenses(inputs: Inputs, diagnostics: Diagnostics) -> Defenses:
    if not inputs.spec.mapped:
        return Defenses([], [], [], pd.DataFrame(), pd.DataFrame())
    grid = inputs.terrain.grid
    given = inputs.spec.layers.reaches
    file, drawn, measured = given.path if given else "", [], []
    profiles = measure_reaches(
        inputs.reaches, inputs.lidar, grid, inputs.spec.terrain.crest_search, diagnostics, file
    )
    for profile in profiles:
        with diagnostics.collecting():
            drawn.append(_wall(profile, file))
            measured.append(profile)
    if any(profile.is_measured.any() for profile in profiles):
        diagnostics.assume(
            "Where a reach has no crest given, the crest is measured on the lidar near its line."
        )
    barriers = merge_walls(drawn, measured, inputs, file, diagnostics)
    walls = [*barriers.walls, *barriers.connectors]
    warn_of_second_lines(barriers.walls, inputs, file, diagnostics)
    walls += stitch_gaps(walls, inputs, file, diagnostics)
    fill_in_places(inputs, profiles, walls, diagnostics)
    terrain = inputs.terrain
    storage = tabulate_storage([(terrain.dem, terrain.subbasin)], inputs.subbasins["id"], grid.cell_area)
    sills = find_sills(inputs.subbasins, partial(grid.sample, terrain.dem), grid.cell_size)
    _raise_to_walls(sills, barriers.walls, inputs)
    return Defenses(profiles, walls, barriers.profiles, storage, sills)


def raise_reaches(
    defenses: Defenses, inputs: Inputs, chosen: BoolArray, by: float, to: float | None
) -> tuple[Defenses, Inputs]:
    """A raised reach is built to the same standard, so its design level and its fragility rise with its
    crest.
    """
    reaches, names = inputs.reaches, with_their_copies(set(inputs.reaches["id"][chosen]), defenses.walls)
    lines = shapely.union_all([wall.line for wall in defenses.walls if names & set(wall.reaches)])

    def raised(wall: Wall) -> Wall:
        if wall.copies:
            barrier = highest_of([raised(copy) for copy in wall.copies], wall.reach)
            return replace(barrier, are_alike=wall.are_alike)
        own = wall.reach in names or (not wall.reach and wall.line.dwithin(lines, TOUCH))
        return (
            replace(wall, crests=np.maximum(wall.crests + by, -np.inf if to is None else to)) if own else wall
        )

    def middle(walls: list[Wall], name: str) -> float:
        """The median of a reach's own crest, metre by metre, even under a higher one."""
        own = [copy for wall in walls for copy in wall.copies or (wall,) if copy.reach == name]
        crests = [wall.crest_at(np.arange(0, wall.line.length, 1.0)) for wall in own]
        return float(np.median(np.concatenate(crests))) if crests else 0.0

    walls, sills = list(map(raised, defenses.walls)), defenses.sills.copy()
    _raise_to_walls(sills, [wall for wall in walls if wall.reach], inputs)
    rise = np.array([middle(walls, name) - middle(defenses.walls, name) for name in reaches["id"]])
    reaches = reaches.assign(
        design_level=reaches["design_level"] + rise, raised=reaches.get("raised", 0.0) + rise
    )
    return replace(defenses, walls=walls, sills=sills), replace(inputs, reaches=reaches)
