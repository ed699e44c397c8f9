"""Which side of a line a defence protects."""

import numpy as np
import shapely

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.errors import InputError
from georisk.defenses.ports import REACH_INLAND
from georisk.inputs.model import Inputs
from georisk.terrain.lines import frame


def _clear_side(left: BoolArray, right: BoolArray) -> int:
    lead = float(left.mean() - right.mean())
    return int(np.sign(lead)) if abs(lead) > 0.3 * max(left.mean(), right.mean()) else 0


def _strips(line: shapely.LineString, stations: FloatArray, cell_size: float) -> list[FloatArray]:
    """Points to the left and to the right of a line, as x and y."""
    points, normals = frame(line, stations, 2 * cell_size)
    distances = np.linspace(cell_size, max(2 * REACH_INLAND, 6 * cell_size), 24)[:, None, None]
    return [(points + side * distances * normals).reshape(-1, 2).T for side in (1, -1)]


def protected_side(
    line: shapely.LineString,
    first: float,
    last: float,
    reach: str,
    toward: shapely.Point | None,
    inputs: Inputs,
    label: str,
) -> int:
    """+1 for the left of a stretch of a line and -1 for its right.

    The first of these that tells decides: the user's point, the reach's subbasin, a ring's inside, the side
    where the study area lies, and last, with a warning, the lower ground.
    """
    terrain, grid = inputs.terrain, inputs.terrain.grid
    if toward is not None:
        station = np.clip([line.project(toward)], first, last)
        (point,), (normal,) = frame(line, station, 2 * grid.cell_size)
        return 1 if (shapely.get_coordinates(toward)[0] - point) @ normal > 0 else -1
    strips = _strips(line, np.linspace(first, last, 25), grid.cell_size)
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
    inputs.files.notes.warn(
        f"{label}: the study area lies on both sides, so the water was let in on the lower one, "
        "where the ground "
        f"is near {min(left, right):.1f} m. To choose, add toward = [x, y], a point on the side that floods."
    )
    return 1 if left < right else -1
