"""Which side of a line a defence protects."""

import numpy as np
import shapely

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.defenses.boundary_cells import REACH_INLAND
from georisk.defenses.reaches import BESIDE
from georisk.inputs.model import Inputs, Terrain
from georisk.terrain.lines import frame


def _clear_side(left: BoolArray, right: BoolArray) -> int:
    lead = float(left.mean() - right.mean())
    return int(np.sign(lead)) if abs(lead) > 0.3 * max(left.mean(), right.mean()) else 0


def _strips(line: shapely.LineString, stations: FloatArray, cell_size: float) -> list[FloatArray]:
    """Points to the left and to the right of a line, as x and y."""
    points, normals = frame(line, stations, 2 * cell_size)
    distances = np.linspace(cell_size, max(2 * REACH_INLAND, 6 * cell_size), 24)[:, None, None]
    return [(points + side * distances * normals).reshape(-1, 2).T for side in (1, -1)]


def _side_of(point: shapely.Point, line: shapely.LineString, stations: FloatArray, cell_size: float) -> int:
    """Judged where the line is nearest to the point. Beyond a line's end, it is judged from the stations."""
    station = line.project(point)
    if not (line.is_closed or 0 < station < line.length):
        station = np.clip(station, stations.min(), stations.max())
    (nearest,), (normal,) = frame(line, np.array([station]), min(2 * cell_size, 1.0))
    return 1 if (shapely.get_coordinates(point)[0] - nearest) @ normal > 0 else -1


def sides_in_study_area(terrain: Terrain, line: shapely.LineString) -> int:
    """Near a line's start: 1 for an outer levee, 2 for an inner dike, and 0 for one that lies outside."""
    reach = max(BESIDE[1], terrain.grid.cell_size)
    points, normals = frame(line, np.array([min(2 * reach, line.length / 2)]), terrain.grid.cell_size)
    x, y = (points + np.array([[reach], [-reach]]) * normals).T
    return int(terrain.grid.sample(terrain.inside, x, y, False).sum())


def protected_side(
    line: shapely.LineString,
    stations: FloatArray,
    reach: str,
    toward: shapely.Point | None,
    inputs: Inputs,
    label: str,
    diagnostics: Diagnostics,
) -> int:
    """+1 for the left of a line at these stations, and -1 for its right.

    The first of these that tells decides: the user's point, the reach's subbasin, the side where the study
    area lies, a ring's inside, and last, with a warning, the lower ground.
    """
    terrain, grid = inputs.terrain, inputs.terrain.grid
    if toward is not None:
        return _side_of(toward, line, stations, grid.cell_size)
    strips = _strips(line, stations, grid.cell_size)
    owners = [grid.sample(terrain.subbasin, x, y, -1) for x, y in strips]
    if reach:
        named = inputs.reaches.set_index("id").loc[reach, "subbasin"]
        for number in np.flatnonzero(inputs.subbasins["id"] == named):
            if side := _clear_side(owners[0] == number, owners[1] == number):
                return side
    # The share of each strip that is in the study area: a strip cut short by its edge is the outside.
    if side := _clear_side(owners[0] >= 0, owners[1] >= 0):
        return side
    if (owners[0] < 0).all():
        raise InputError(f"{label}: there is no study area on either side. Move it, or widen the subbasins.")
    if reach and line.is_closed:
        return 1 if shapely.is_ccw(line) else -1
    left, right = (np.nanmedian(grid.sample(terrain.dem, *strip)) for strip in strips)
    if abs(left - right) < 0.05:
        remedy = "Add toward = [x, y], a point on the side that floods."
        raise InputError(f"{label}: the study area lies on both sides, at the same height. {remedy}")
    diagnostics.warn(
        f"{label}: the study area lies on both sides, so the water was let in on the lower one, "
        "where the ground "
        f"is near {min(left, right):.1f} m. To choose, add toward = [x, y], a point on the side that floods."
    )
    return 1 if left < right else -1
