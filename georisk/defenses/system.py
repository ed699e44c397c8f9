"""A study's levee system: its reaches as walls with crests, and what the land behind them holds."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import shapely

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.errors import InputError
from georisk.core.notes import quoted, suggest
from georisk.defenses.profiles import Profile, measure_reaches
from georisk.defenses.reaches import BESIDE, protected_subbasins, subbasin_at
from georisk.defenses.walls import LEVEE_WEIR, WALL_WEIR, Wall
from georisk.inputs.model import Inputs
from georisk.terrain.lines import chainage, frame
from georisk.terrain.sills import find_sills
from georisk.terrain.storage import tabulate_storage

SUSPECT_GAP = 25.0  # m; a shorter gap between reaches is more likely a slip than meant


@dataclass(frozen=True)
class Defenses:
    profiles: list[Profile]
    walls: list[Wall]  # one for each profile, then the stitches between them, which belong to no reach
    storage: pd.DataFrame
    sills: pd.DataFrame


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


def _gaps(walls: list[Wall], cell_size: float) -> list[tuple[str, Wall]]:
    """A wall across each short gap between a reach's end and the next line, with that reach's id."""
    tree, found, widest = shapely.STRtree([wall.line for wall in walls]), [], max(cell_size, SUSPECT_GAP)
    for wall in walls:
        ends = shapely.get_point(wall.line, [0, -1])
        for end, far, station in zip(ends, ends[::-1], (0, wall.line.length), strict=True):
            targets = [walls[n].line for n in tree.query(end, "dwithin", widest) if walls[n] is not wall]
            targets += (
                [far]
                if wall.line.length > 4 * max(cell_size, end.distance(far)) and end.dwithin(far, widest)
                else []
            )
            if targets and min(end.distance(target) for target in targets) > 0:
                line = shapely.shortest_line(end, min(targets, key=end.distance))
                crest = wall.crest_at(np.array([station]))
                found.append((wall.reach, Wall("", line, np.zeros(1), crest, wall.weir_coefficient)))
    return found


def _stitches(walls: list[Wall], inputs: Inputs, file: str) -> list[Wall]:
    """Gaps under a cell wide are closed, since their lines were meant to meet. Wider ones are warned of."""
    grid = inputs.terrain.grid
    gaps = _gaps(walls, grid.cell_size)
    if wide := [(reach, gap.line) for reach, gap in gaps if gap.line.length > grid.cell_size]:
        first = f"{wide[0][1].length:.0f} m at {grid.describe(*wide[0][1].coords[0])}"
        inputs.files.notes.warn(
            f"{file}: {quoted(dict.fromkeys(reach for reach, _ in wide), 4)} stop short of the next reach, "
            f"the first by {first}. Only the ground holds water there. If the levee goes on, draw it."
        )
    return [gap for _, gap in gaps if gap.line.length <= grid.cell_size]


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


def _fill_in_places(inputs: Inputs, profiles: list[Profile]) -> None:
    """Fill in the type and subbasin of reaches, the reach of gates and the subbasin of pumps."""
    reaches, names = inputs.reaches, np.append(inputs.subbasins["id"].to_numpy(object), "")
    for profile in profiles:
        row = reaches.index[reaches["id"] == profile.reach][0]
        behind = pd.Series(protected_subbasins(profile, inputs.subbasins)).mode()[0]
        reaches.loc[row, "subbasin"] = reaches.loc[row, "subbasin"] or names[behind]
        reaches.loc[row, "type"] = profile.type
    if len(reaches) and (reaches["type"] == "").any():
        inputs.files.notes.assume("A reach with no type is a levee, unless a point cloud shows a wall on it.")
        reaches["type"] = reaches["type"].replace("", "levee")
    for noun, layer in (("gate", inputs.gates), ("transition", inputs.transitions)):
        if len(layer) and len(reaches):
            nearest = [reaches["id"].iloc[reaches.distance(point).argmin()] for point in layer.geometry]
            layer["reach"] = layer["reach"].where(layer["reach"] != "", nearest)
            for name, reach in layer[["id", "reach"]][~layer["reach"].isin(reaches["id"])].to_numpy():
                inputs.files.notes.problems.append(
                    f'{noun} "{name}": there is no reach "{reach}". {suggest(reach, reaches["id"])}'
                )
    if len(inputs.pumps):
        holding = names[subbasin_at(shapely.get_coordinates(inputs.pumps.geometry), inputs.subbasins)]
        inputs.pumps["subbasin"] = inputs.pumps["subbasin"].where(inputs.pumps["subbasin"] != "", holding)


def build_defenses(inputs: Inputs) -> Defenses:
    if not inputs.spec.mapped:
        return Defenses([], [], pd.DataFrame(), pd.DataFrame())
    grid, notes, given = inputs.terrain.grid, inputs.files.notes, inputs.spec.layers.reaches
    file, walls = given.path if given else "", []
    profiles = measure_reaches(
        inputs.reaches, inputs.lidar, grid, inputs.spec.terrain.crest_search, notes, file
    )
    for profile in profiles:
        with notes.collecting():
            walls.append(_wall(profile, file))
    if any((profile.table["source"] != "survey").any() for profile in profiles):
        notes.assume("Where a reach has no crest given, the crest is measured on the lidar near its line.")
    _fill_in_places(inputs, profiles)
    terrain = inputs.terrain
    storage = tabulate_storage([(terrain.dem, terrain.subbasin)], inputs.subbasins["id"], grid.cell_area)
    sills = find_sills(inputs.subbasins, partial(grid.sample, terrain.dem), grid.cell_size)
    _raise_to_walls(sills, walls, inputs)
    return Defenses(profiles, walls + _stitches(walls, inputs, file), storage, sills)


def raise_reaches(
    defenses: Defenses, inputs: Inputs, chosen: BoolArray, by: float, to: float | None
) -> tuple[Defenses, Inputs]:
    """A raised reach is built to the same standard, so its design level and its fragility rise with its
    crest.
    """
    reaches, names = inputs.reaches, set(inputs.reaches["id"][chosen])
    lines = shapely.union_all([wall.line for wall in defenses.walls if wall.reach in names])

    def raised(wall: Wall) -> Wall:
        own = wall.reach in names or (not wall.reach and wall.line.dwithin(lines, 1e-6))
        return (
            replace(wall, crests=np.maximum(wall.crests + by, -np.inf if to is None else to)) if own else wall
        )

    def middle(walls: list[Wall], name: str) -> float:
        crests = [w.crest_at(np.linspace(0, w.line.length, 101)) for w in walls if w.reach == name]
        return float(np.median(crests)) if crests else 0.0

    walls, sills = list(map(raised, defenses.walls)), defenses.sills.copy()
    _raise_to_walls(sills, [wall for wall in walls if wall.reach], inputs)
    rise = np.array([middle(walls, name) - middle(defenses.walls, name) for name in reaches["id"]])
    reaches = reaches.assign(
        design_level=reaches["design_level"] + rise, raised=reaches.get("raised", 0.0) + rise
    )
    return replace(defenses, walls=walls, sills=sills), replace(inputs, reaches=reaches)
