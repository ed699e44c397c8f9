"""The reaches of a study as walls with crests."""

import numpy as np
import shapely

from georisk.core.arrays import FloatArray
from georisk.core.errors import InputError
from georisk.defenses.ports import frame
from georisk.defenses.walls import LEVEE_WEIR, WALL_WEIR, Wall
from georisk.inputs.model import Inputs, Terrain

TALL = 12.0  # m above the ground; few levees are taller, and a crest in feet usually seems so


def _ground_along(line: shapely.LineString, terrain: Terrain) -> tuple[FloatArray, FloatArray]:
    """Stations, and the highest DEM cell at or beside each."""
    size = terrain.grid.cell_size
    stations = np.linspace(0, line.length, int(line.length / size) + 2)
    points, normals = frame(line, stations, 2 * size)
    across = [terrain.grid.sample(terrain.dem, *(points + step * size * normals).T) for step in (-1, 0, 1)]
    return stations, np.fmax.reduce(across)


def _wall(line: shapely.LineString, reach: dict, inputs: Inputs) -> Wall:  # type: ignore[type-arg]
    assert inputs.spec.layers.reaches is not None
    label, notes = f'{inputs.spec.layers.reaches.path}, reach "{reach["id"]}"', inputs.files.notes
    xyz = shapely.get_coordinates(line, include_z=True)
    stations = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(xyz[:, :2], axis=0).T))])
    crests = np.where(np.isnan(xyz[:, 2]), reach["crest"], xyz[:, 2])
    along, ground = _ground_along(line, inputs.terrain)
    if np.isnan(crests).all():
        stations, crests = along, ground
        notes.assume("A reach with no crest takes the highest DEM cell at or beside its line.")
    if np.isnan(crests).all():
        raise InputError(
            f"{label}: has no crest, and the DEM has no height along it. Give it a crest, or remove it."
        )
    known = np.isfinite(crests)
    weir = WALL_WEIR if reach["type"] == "wall" else LEVEE_WEIR
    wall = Wall(reach["id"], shapely.force_2d(line), stations[known], crests[known], weir)
    if np.isfinite(ground).any():
        height, crest = np.nanmedian(wall.crest_at(along) - ground), np.median(wall.crests)
        if height >= TALL:
            remedy = 'If the layer is in feet, set unit = "ft" on layers.reaches.'
            notes.warn(
                f"{label}: crest {crest:.4g} m stands {height:.0f} m above the DEM along the line. {remedy}"
            )
        elif height < -1:
            remedy = "The DEM's height is used. A crest is an elevation, not a height above the ground."
            notes.warn(
                f"{label}: crest {crest:.4g} m lies {-height:.1f} m under the DEM along the line. {remedy}"
            )
    return wall


def _stitches(walls: list[Wall], cell_size: float) -> list[Wall]:
    """Short walls across the gaps, under a cell wide, that are left where lines were meant to meet."""
    tree, found = shapely.STRtree([wall.line for wall in walls]), []
    for wall in walls:
        ends = shapely.get_point(wall.line, [0, -1])
        for end, far, station in zip(ends, ends[::-1], (0, wall.line.length), strict=True):
            targets = [walls[n].line for n in tree.query(end, "dwithin", cell_size) if walls[n] is not wall]
            targets += [far] if wall.line.length > 4 * cell_size and end.dwithin(far, cell_size) else []
            if targets and min(end.distance(target) for target in targets) > 0:
                line = shapely.shortest_line(end, min(targets, key=end.distance))
                found.append(
                    Wall("", line, np.zeros(1), wall.crest_at(np.array([station])), wall.weir_coefficient)
                )
    return found


def build_walls(inputs: Inputs) -> list[Wall]:
    """A wall for each part of each reach, then the stitches between them, which belong to no reach."""
    walls = []
    for reach in inputs.reaches.to_dict("records"):
        for line in shapely.get_parts(shapely.line_merge(reach["geometry"])):
            with inputs.files.notes.collecting():
                if line.length and line.intersects(shapely.box(*inputs.terrain.grid.bounds)):
                    walls.append(_wall(line, reach, inputs))
    return walls + _stitches(walls, inputs.terrain.grid.cell_size)
