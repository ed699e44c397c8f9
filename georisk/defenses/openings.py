"""Puts a breach or an open gate in its place: on a reach, or on the edge of the study area."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from rasterio.features import rasterize

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.defenses.boundary_cells import BoundaryCells, cells_along_line
from georisk.defenses.second_lines import SECOND_LINE
from georisk.defenses.sides import BOTH_SIDES, protected_side
from georisk.defenses.sites import OpeningSite, Taken, find_site
from georisk.defenses.system import Defenses
from georisk.defenses.walls import LEVEE_WEIR, Wall
from georisk.inputs.model import Gap, Inputs, Terrain
from georisk.terrain.lines import frame

OUTER_TOE = 15.0  # m inside the line within which a bank is still the levee
LEVEE_WIDTH = 80.0  # m behind the line within which the levee's toe is looked for
LEAST_BANK = 1.0  # m over the ground behind it, from which a rise is a levee's body


class LeveeCut(NamedTuple):
    """The cells of the levee's body in an opening, and the height in m that each has without it."""

    rows: IntArray
    columns: IntArray
    floors: FloatArray


@dataclass(frozen=True, eq=False)
class Opening:
    """A breach or an open gate in its place. Its bottom falls from `crest` to `invert`, both in m."""

    gap: Gap
    wall: Wall | None  # at its middle; None on the edge of the study area
    taken: tuple[Taken, ...]  # of every wall that it cuts
    point: shapely.Point  # its middle
    crest: float
    invert: float
    weir_coefficient: float  # m^0.5/s
    # The cells that outside water feeds, with stations from its middle. None if it joins cells on both sides.
    boundary_cells: BoundaryCells | None
    cut: tuple[IntArray, IntArray, FloatArray]  # as `LeveeCut`
    far_cells: BoundaryCells | None = None  # the cells that `boundary_cells` draw on, if not on water outside
    trigger: float = np.inf  # a level on either side at which it starts


class _CrossSection(NamedTuple):
    """The ground on one side of an opening, within the study area."""

    side: int  # +1 for the line's left, and -1 for its right
    distances: FloatArray  # m from the line
    heights: FloatArray  # the median across the opening's width

    @property
    def ground(self) -> float:
        """The land's height. The lower quartile passes over both the levee's slope and a ditch at its toe."""
        return float(np.percentile(self.heights, 25, method="lower"))

    def inner_toe(self, floor: float) -> float:
        """The distance at which the ground first comes down to `floor`, past a bank just inside the line."""
        is_bank = (self.heights > floor + LEAST_BANK) & (self.distances < self.distances[0] + OUTER_TOE)
        bank = int(np.argmax(is_bank))
        is_down = self.heights <= floor
        if is_down[bank:].any():
            return self.distances[bank + int(is_down[bank:].argmax())]
        return self.distances[int(is_down.argmax())]


def _cross_section(
    line: shapely.LineString, stations: FloatArray, side: int, terrain: Terrain
) -> _CrossSection:
    """It starts where the study area does, and so is empty if there is none on that side."""
    grid = terrain.grid
    cell_size = grid.cell_size
    points, normals = frame(line, stations, 2 * cell_size)
    distances = np.arange(0.25 * cell_size, 2 * max(LEVEE_WIDTH, 3 * cell_size), cell_size / 2)
    x, y = np.moveaxis(points + side * distances[:, None, None] * normals, 2, 0)  # [distance, station]
    is_outside = ~grid.sample(terrain.inside, x, y, False)
    heights = np.ma.median(np.ma.masked_where(is_outside, grid.sample(terrain.dem, x, y)), axis=1)
    heights = heights.filled(np.nan)
    kept = np.flatnonzero(np.isfinite(heights))[: len(distances) // 2]
    return _CrossSection(side, distances[kept], heights[kept])


def _corridor(
    line: shapely.LineString, stations: FloatArray, length: float, terrain: Terrain
) -> tuple[IntArray, IntArray]:
    """The rows and columns between a stretch of a line and `length` m to its left, or right if negative."""
    points, normals = frame(line, stations, 2 * terrain.grid.cell_size)
    outline = shapely.make_valid(shapely.Polygon([*points, *(points + length * normals)[::-1]]))
    window = terrain.grid.slices(outline.bounds, terrain.grid.cell_size)
    part = terrain.grid.window(*window)
    rows, columns = np.nonzero(rasterize([outline], part.shape, transform=part.transform, all_touched=True))
    return rows + window[0].start, columns + window[1].start


def _flooded_sides(
    gap: Gap, site: OpeningSite, inputs: Inputs, label: str, diagnostics: Diagnostics
) -> tuple[int, ...]:
    """The protected side if the water comes from outside. A gap with no outside level joins both sides."""
    if gap.outside_level is None:
        return BOTH_SIDES
    stations = site.station + np.linspace(-gap.width / 2, gap.width / 2, 25)
    reach = site.wall.reach if site.wall else ""
    return (protected_side(site.line, stations, reach, gap.toward, inputs, label, diagnostics),)


def _cells_fed(site: OpeningSite, width: float, side: int, terrain: Terrain) -> BoundaryCells:
    """The cells that outside water enters, with their stations measured from the opening's middle."""
    middle = site.station
    cells = cells_along_line(
        site.line, middle - width / 2, middle + width / 2, side, terrain.grid, terrain.open
    )
    return cells._replace(first=cells.first - middle, last=cells.last - middle)


def _reach_behind(
    site: OpeningSite, stations: FloatArray, side: int, defenses: Defenses, cell_size: float
) -> Wall | None:
    """Another reach that runs close behind most of the opening, on this side."""
    depth = max(SECOND_LINE, 1.5 * cell_size)
    breached = {taken.wall for taken in site.taken}
    others = [
        wall
        for wall in defenses.walls
        if wall.reach and wall not in breached and wall.line.dwithin(site.point, depth + np.ptp(stations))
    ]
    if not others:
        return None
    points, normals = frame(site.line, stations, 2 * cell_size)
    ways = shapely.linestrings(np.stack([points + side * normals / 2, points + side * depth * normals], 1))
    blocks = np.array([shapely.intersects(wall.line, ways) for wall in others])  # [wall, way]
    if not blocks.any(axis=0).mean() > 0.5:
        return None
    return others[int(blocks.sum(axis=1).argmax())]


def _warn_of_second_line(wall: Wall, site: OpeningSite, label: str, diagnostics: Diagnostics) -> None:
    """Such a reach holds the opening's water, or shares its cells and is not seen at all."""
    diagnostics.warn(
        f'{label}: reach "{wall.reach}" runs {wall.line.distance(site.point):.0f} m beside it, and is not '
        "breached. If the two are one barrier, raise defenses.merge_distance. If not, check that the cells "
        "are fine enough to part them."
    )


def _check_land_on_both_sides(
    site: OpeningSite, sections: list[_CrossSection], cell_size: float, label: str
) -> None:
    meets_land = all(len(section.distances) and section.distances[0] <= cell_size for section in sections)
    if site.wall is None or not meets_land:
        raise InputError(
            f"{label}: has no outside_level, and no study area on its far side to draw on. Add one."
        )


def _check_land_behind(gap: Gap, cells: BoundaryCells, section: _CrossSection, label: str) -> None:
    if len(cells.row) and len(section.distances):
        return
    if gap.toward is not None:
        raise InputError(
            f"{label}: the side that `toward` is on has no study area. Put it on the side that floods."
        )
    raise InputError(
        f"{label}: lies outside the study area. Move it, or widen the subbasins to meet the reach."
    )


def _levee_cut(
    site: OpeningSite,
    stations: FloatArray,
    sections: list[_CrossSection],
    invert: float,
    cells_fed: BoundaryCells | None,
    terrain: Terrain,
) -> LeveeCut:
    """On each side the DEM's levee is cut down to the invert, or to the land if that is higher."""
    parts = []
    for section in sections:
        floor = max(invert, section.ground)
        rows, columns = _corridor(site.line, stations, section.side * section.inner_toe(floor), terrain)
        if cells_fed is not None:
            rows = np.append(rows, cells_fed.row)
            columns = np.append(columns, cells_fed.column)
        parts.append(LeveeCut(rows, columns, np.full(len(rows), floor)))
    return LeveeCut(*(np.concatenate(values) for values in zip(*parts, strict=True)))


def _crest(gap: Gap, site: OpeningSite, section: _CrossSection) -> float:
    """The given crest, or else the reach's.

    The study area's edge is taken to hold the water until it fails.
    """
    if gap.crest is not None:
        return gap.crest
    if site.wall is not None:
        return site.crest
    assert gap.outside_level is not None
    return max(float(section.heights.max()), gap.outside_level.at(gap.start))


def _warn_of_idle_invert(
    gap: Gap, invert: float, ground: float, label: str, diagnostics: Diagnostics
) -> None:
    """An invert may lie under the ground that the water must cross, or over the water."""
    if gap.invert is not None and invert < ground - 0.1:
        diagnostics.warn(
            f"{label}: the ground behind it, at {ground:.2f} m, limits the flow, not its "
            f"{invert:.2f} m invert."
        )
    if gap.outside_level is not None and gap.outside_level.values.max() <= invert:
        diagnostics.warn(
            f"{label}: the outside level peaks at {gap.outside_level.values.max():.2f} m, under its "
            f"{invert:.2f} m invert, so nothing enters."
        )


def place_opening(
    gap: Gap, defenses: Defenses, inputs: Inputs, scenario: str, diagnostics: Diagnostics
) -> Opening:
    """Snaps a gap to its line, finds the ground behind it, and cuts the levee's body out of the DEM.

    Unless the gap gives its invert, that is the ground behind it. `scenario` is how messages name its
    scenario.
    """
    terrain = inputs.terrain
    cell_size = terrain.grid.cell_size
    label = f"{scenario}, {gap.name}"
    site = find_site(gap, defenses, inputs, label, diagnostics)
    sides = _flooded_sides(gap, site, inputs, label, diagnostics)
    # These stop just short of the gap's ends, where the levee still stands.
    stations = site.station + np.linspace(-gap.width / 2, gap.width / 2, 21) * 0.98
    for side in sides:
        if second_line := _reach_behind(site, stations, side, defenses, cell_size):
            _warn_of_second_line(second_line, site, label, diagnostics)

    sections = [_cross_section(site.line, stations, side, terrain) for side in sides]
    cells_fed = None
    if gap.outside_level is None:
        _check_land_on_both_sides(site, sections, cell_size, label)
    else:
        cells_fed = _cells_fed(site, gap.width, sides[0], terrain)
        _check_land_behind(gap, cells_fed, sections[0], label)

    ground = max(section.ground for section in sections)
    crest = _crest(gap, site, sections[0])
    invert = min(ground, crest) if gap.invert is None else gap.invert
    _warn_of_idle_invert(gap, invert, ground, label, diagnostics)
    cut_level = ground if gap.invert is None else gap.invert
    return Opening(
        gap=gap,
        wall=site.wall,
        taken=site.taken,
        point=site.point,
        crest=max(crest, invert),
        invert=invert,
        weir_coefficient=gap.weir_coefficient or LEVEE_WEIR,
        boundary_cells=cells_fed,
        cut=_levee_cut(site, stations, sections, cut_level, cells_fed, terrain),
    )
