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

LEFT = 1  # of a line, as it is drawn
RIGHT = -1
BOTH_SIDES = (LEFT, RIGHT)
CLEAR_LEAD = 0.3  # the share by which one side must have more of something than the other
SAME_HEIGHT = 0.05  # m


def _side_with_more(on_left: BoolArray, on_right: BoolArray) -> int:
    """The side on which clearly more of the points are true, or 0."""
    lead = float(on_left.mean() - on_right.mean())
    is_clear = abs(lead) > CLEAR_LEAD * max(on_left.mean(), on_right.mean())
    return int(np.sign(lead)) if is_clear else 0


def _strips(line: shapely.LineString, stations: FloatArray, cell_size: float) -> list[FloatArray]:
    """Points in a strip to the left and in one to the right of a line, each as x and y."""
    points, normals = frame(line, stations, 2 * cell_size)
    distances = np.linspace(cell_size, max(2 * REACH_INLAND, 6 * cell_size), 24)[:, None, None]
    return [(points + side * distances * normals).reshape(-1, 2).T for side in BOTH_SIDES]


def _side_of(point: shapely.Point, line: shapely.LineString, stations: FloatArray, cell_size: float) -> int:
    """The side that a point is on, where the line is nearest.

    Beyond the line's end, it is at the stations.
    """
    station = line.project(point)
    if not (line.is_closed or 0 < station < line.length):
        station = np.clip(station, stations.min(), stations.max())
    (nearest,), (normal,) = frame(line, np.array([station]), min(2 * cell_size, 1.0))
    return LEFT if (shapely.get_coordinates(point)[0] - nearest) @ normal > 0 else RIGHT


def sides_in_study_area(terrain: Terrain, line: shapely.LineString) -> int:
    """How many sides of a line are in the study area, near its start. An inner dike has 2."""
    distance = max(BESIDE[1], terrain.grid.cell_size)
    points, normals = frame(line, np.array([min(2 * distance, line.length / 2)]), terrain.grid.cell_size)
    x, y = (points + np.array([[distance], [-distance]]) * normals).T
    return int(terrain.grid.sample(terrain.inside, x, y, False).sum())


def _lower_side(strips: list[FloatArray], terrain: Terrain, label: str, diagnostics: Diagnostics) -> int:
    left, right = (np.nanmedian(terrain.grid.sample(terrain.dem, *strip)) for strip in strips)
    if abs(left - right) < SAME_HEIGHT:
        remedy = "Add toward = [x, y], a point on the side that floods."
        raise InputError(f"{label}: the study area lies on both sides, at the same height. {remedy}")
    diagnostics.warn(
        f"{label}: the study area lies on both sides, so the water was let in on the lower one, where the "
        f"ground is near {min(left, right):.1f} m. To choose, add toward = [x, y], a point on the side that "
        "floods."
    )
    return LEFT if left < right else RIGHT


def protected_side(
    line: shapely.LineString,
    stations: FloatArray,
    reach: str,
    toward: shapely.Point | None,
    inputs: Inputs,
    label: str,
    diagnostics: Diagnostics,
) -> int:
    """The side of a line that floods when it fails at these stations: LEFT or RIGHT.

    The first of these that tells decides: the user's point, the reach's subbasin, the side where the study
    area lies, a ring's inside, and last, with a warning, the lower ground.
    """
    terrain = inputs.terrain
    grid = terrain.grid
    if toward is not None:
        return _side_of(toward, line, stations, grid.cell_size)
    strips = _strips(line, stations, grid.cell_size)
    left_subbasins, right_subbasins = (grid.sample(terrain.subbasin, x, y, -1) for x, y in strips)
    if reach:
        protected = inputs.reaches.set_index("id").loc[reach, "subbasin"]
        for row in np.flatnonzero(inputs.subbasins["id"] == protected):
            if side := _side_with_more(left_subbasins == row, right_subbasins == row):
                return side
    # A strip that the study area's edge cuts short is on the outside.
    if side := _side_with_more(left_subbasins >= 0, right_subbasins >= 0):
        return side
    if (left_subbasins < 0).all():
        raise InputError(f"{label}: there is no study area on either side. Move it, or widen the subbasins.")
    if reach and line.is_closed:
        return LEFT if shapely.is_ccw(line) else RIGHT
    return _lower_side(strips, terrain, label, diagnostics)
