"""Puts a breach or an open gate in its place: on a reach, or on the edge of the study area."""

from dataclasses import dataclass

import numpy as np
import shapely
from rasterio.features import rasterize

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.defenses.boundary_cells import BoundaryCells, cells_along_line
from georisk.defenses.second_lines import SECOND_LINE
from georisk.defenses.sides import protected_side
from georisk.defenses.sites import OpeningSite, Taken, find_site
from georisk.defenses.system import Defenses
from georisk.defenses.walls import LEVEE_WEIR, Wall
from georisk.inputs.model import Gap, Inputs, Terrain
from georisk.terrain.lines import frame

OUTER_TOE = 15.0  # m inside the line within which a bank is still the levee
LEVEE_WIDTH = 80.0  # m behind the line within which the levee's toe is looked for


@dataclass(frozen=True, eq=False)
class Opening:
    """A gap that first deepens from its crest to its invert, then widens (Miller et al. 2015)."""

    gap: Gap
    wall: Wall | None  # at its middle
    taken: tuple[Taken, ...]  # of every wall that it cuts
    point: shapely.Point
    crest: float
    invert: float
    weir_coefficient: float
    boundary_cells: (
        BoundaryCells | None
    )  # measured from its middle; None if it joins cells on the wall's two sides
    cut: tuple[IntArray, IntArray, FloatArray]  # cells of the levee's body, and their height without it
    far_cells: BoundaryCells | None = None  # the cells that `boundary_cells` draw on, if not on water outside
    trigger: float = np.inf  # a level on either side at which it starts


def _ground_behind(
    line: shapely.LineString, stations: FloatArray, side: int, terrain: Terrain
) -> tuple[FloatArray, FloatArray]:
    """Distances from the line, and the middling ground across the gap at each. NaN outside the study area."""
    size = terrain.grid.cell_size
    points, normals = frame(line, stations, 2 * size)
    distances = np.arange(0.25 * size, 2 * max(LEVEE_WIDTH, 3 * size), size / 2)
    x, y = np.moveaxis(points + side * distances[:, None, None] * normals, 2, 0)
    heights = np.ma.masked_where(
        ~terrain.grid.sample(terrain.inside, x, y, False), terrain.grid.sample(terrain.dem, x, y)
    )
    ground = np.ma.median(heights, axis=1).filled(np.nan)
    kept = np.flatnonzero(np.isfinite(ground))[: len(distances) // 2]
    return distances[kept], ground[kept]


def _inner_toe(distances: FloatArray, heights: FloatArray, floor: float) -> int:
    """Where the ground first comes down to `floor`, past a bank that begins just inside the line."""
    bank = int(np.argmax((heights > floor + 1) & (distances < distances[0] + OUTER_TOE)))
    beyond = heights[bank:] <= floor
    return bank + int(beyond.argmax()) if beyond.any() else int(np.argmax(heights <= floor))


def _corridor(
    line: shapely.LineString, stations: FloatArray, length: float, terrain: Terrain
) -> tuple[IntArray, IntArray]:
    """The cells between a stretch of a line and `length` m to its left, or right if negative."""
    points, normals = frame(line, stations, 2 * terrain.grid.cell_size)
    outline = shapely.make_valid(shapely.Polygon([*points, *(points + length * normals)[::-1]]))
    window = terrain.grid.slices(outline.bounds, terrain.grid.cell_size)
    part = terrain.grid.window(*window)
    rows, columns = np.nonzero(rasterize([outline], part.shape, transform=part.transform, all_touched=True))
    return rows + window[0].start, columns + window[1].start


def _warn_of_second_line(
    site: OpeningSite,
    stations: FloatArray,
    sides: list[int],
    defenses: Defenses,
    inputs: Inputs,
    label: str,
    diagnostics: Diagnostics,
) -> None:
    """Another reach close behind a gap holds its water, or shares its cells and is not seen at all."""
    size = inputs.terrain.grid.cell_size
    points, normals = frame(site.line, stations, 2 * size)
    breached = {taken.wall for taken in site.taken}
    depth = max(SECOND_LINE, 1.5 * size)
    near = [wall for wall in defenses.walls if wall.line.dwithin(site.point, depth + np.ptp(stations))]
    others = [wall for wall in near if wall.reach and wall not in breached]
    for side in sides if others else []:
        ways = shapely.linestrings(
            np.stack([points + side * normals / 2, points + side * depth * normals], 1)
        )
        blocked = np.array([shapely.intersects(wall.line, ways) for wall in others])
        if blocked.any(axis=0).mean() > 0.5:
            wall = others[int(blocked.sum(axis=1).argmax())]
            diagnostics.warn(
                f'{label}: reach "{wall.reach}" runs {wall.line.distance(site.point):.0f} m beside it, and '
                "is not breached. If the two are one barrier, raise defenses.merge_distance. If not, check "
                "that the cells are fine enough to part them."
            )


def place_opening(
    gap: Gap, defenses: Defenses, inputs: Inputs, scenario: str, diagnostics: Diagnostics
) -> Opening:
    """Snap a gap to its line, find the ground behind it, and cut the levee's body out of the DEM."""
    terrain = inputs.terrain
    label = f"{scenario}, {gap.name}"
    site = find_site(gap, defenses, inputs, label, diagnostics)
    wall, line, station, half = site.wall, site.line, site.station, gap.width / 2
    stations = station + np.linspace(-half, half, 21) * 0.98
    boundary_cells = None
    if gap.outside_level is None:
        sides = [1, -1]
    else:
        across = station + np.linspace(-half, half, 25)
        sides = [
            protected_side(line, across, wall.reach if wall else "", gap.toward, inputs, label, diagnostics)
        ]
        boundary_cells = cells_along_line(
            line, station - half, station + half, sides[0], terrain.grid, terrain.open
        )
        boundary_cells = boundary_cells._replace(
            first=boundary_cells.first - station, last=boundary_cells.last - station
        )
    _warn_of_second_line(site, stations, sides, defenses, inputs, label, diagnostics)
    profiles = [_ground_behind(line, stations, side, terrain) for side in sides]
    if boundary_cells is None and (
        wall is None or any(not len(d) or d[0] > terrain.grid.cell_size for d, _ in profiles)
    ):
        raise InputError(
            f"{label}: has no outside_level, and no study area on its far side to draw on. Add one."
        )
    if boundary_cells is not None and not (len(boundary_cells.row) and len(profiles[0][0])):
        if gap.toward is not None:
            raise InputError(
                f"{label}: the side that `toward` is on has no study area. Put it on the side that floods."
            )
        raise InputError(
            f"{label}: lies outside the study area. Move it, or widen the subbasins to meet the reach."
        )

    # The lower quartile passes over both the levee's slope and a ditch at its toe.
    grounds = [float(np.percentile(ground, 25, method="lower")) for _, ground in profiles]
    invert = max(grounds) if gap.invert is None else gap.invert
    if invert < max(grounds) - 0.1:
        diagnostics.warn(
            f"{label}: the ground behind it, at {max(grounds):.2f} m, limits the flow, not its "
            f"{invert:.2f} m invert."
        )
    cuts = []
    for side, ground, (distances, heights) in zip(sides, grounds, profiles, strict=True):
        floor = max(invert, ground)
        rows, columns = _corridor(
            line, stations, side * distances[_inner_toe(distances, heights, floor)], terrain
        )
        if boundary_cells is not None:
            rows, columns = np.append(rows, boundary_cells.row), np.append(columns, boundary_cells.column)
        cuts.append((rows, columns, np.full(len(rows), floor)))
    rows, columns, floors = (np.concatenate(values) for values in zip(*cuts, strict=True))

    crest = gap.crest
    if crest is None and wall is not None:
        crest = site.crest
    elif crest is None and gap.outside_level is not None:
        crest = max(float(profiles[0][1].max()), gap.outside_level.at(gap.start))
    assert crest is not None
    if gap.invert is None:
        invert = min(invert, crest)
    if gap.outside_level is not None and gap.outside_level.values.max() <= invert:
        peak = gap.outside_level.values.max()
        diagnostics.warn(
            f"{label}: the outside level peaks at {peak:.2f} m, under its {invert:.2f} m invert, so "
            "nothing enters."
        )
    weir = gap.weir_coefficient or LEVEE_WEIR
    return Opening(
        gap,
        wall,
        site.taken,
        site.point,
        max(crest, invert),
        invert,
        weir,
        boundary_cells,
        (rows, columns, floors),
    )
