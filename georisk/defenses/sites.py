"""Where on the levees a breach or a gate lies. It may run over any joint, seam or junction."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely
from rasterio.features import shapes

from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.defenses.sides import sides_in_study_area
from georisk.defenses.system import Defenses
from georisk.defenses.walls import Wall
from georisk.inputs.model import Gap, Inputs, Terrain
from georisk.terrain.lines import points_at
from georisk.terrain.network import TOUCH, Network, Path

SNAP = 250.0  # m within which a reach takes a breach, even if the study area's edge is nearer


class Taken(NamedTuple):
    """A part of a wall that a gap runs into. All are in metres along that wall."""

    wall: Wall
    first: float
    last: float
    middle: float  # of the gap, which may lie beyond the wall's end

    def within(self, width: float) -> tuple[float, float]:
        """The first and the last station that a gap of this width takes."""
        return max(self.first, self.middle - width / 2), min(self.last, self.middle + width / 2)


@dataclass(frozen=True, eq=False)
class OpeningSite:
    """The place of a gap's middle on a line."""

    line: shapely.LineString  # the levee through the gap, or the edge of the study area
    station: float  # of the gap's middle
    wall: Wall | None = None  # at that middle
    crest: float = np.nan
    taken: tuple[Taken, ...] = ()

    @property
    def point(self) -> shapely.Point:
        return shapely.Point(points_at(self.line, np.array([self.station]))[0])


def overlap(
    first: Sequence[Taken], first_width: float, second: Sequence[Taken], second_width: float
) -> float:
    """The length of wall in m that two gaps both take."""
    length = 0.0
    for first_part, second_part in product(first, second):
        if first_part.wall is second_part.wall:
            starts, ends = zip(first_part.within(first_width), second_part.within(second_width), strict=True)
            length += max(min(ends) - max(starts), 0)
    return length


def _taken(path: Path, station: float, width: float, walls: list[Wall]) -> tuple[Taken, ...]:
    """The parts of walls that a gap at this station of a path runs into. On a ring it may pass the seam."""
    laps = (-path.line.length, 0.0, path.line.length) if path.line.is_closed else (0.0,)
    taken = []
    for span, offset in zip(path.spans, path.offsets, strict=True):
        for lap in laps:
            middle = station + lap - offset  # along the span
            if middle - width / 2 < span.length - 1e-6 and middle + width / 2 > 1e-6:
                first, last = sorted((span.start, span.end))
                taken.append(Taken(walls[span.line], first, last, float(span.station(middle))))
    return tuple(taken)


def _site_on(path: Path, nearest: shapely.Point, width: float, walls: list[Wall]) -> OpeningSite:
    """A gap that would run past a free end is moved in, and keeps its width."""
    line = path.line
    station = line.project(nearest)
    if not line.is_closed:
        room = min(width, line.length) / 2
        station = float(np.clip(station, room, line.length - room))
    taken = _taken(path, station, width, walls)

    def crest_of(part: Taken) -> float:
        return float(part.wall.crest_at(part.middle))

    def precedence(part: Taken) -> tuple[object, ...]:
        """The wall at the middle comes first. On a joint, the lower of the two is the one that breaches."""
        distance = max(part.first - part.middle, part.middle - part.last, TOUCH)
        return round(distance, 6), crest_of(part), part.wall.reach

    of_reaches = [part for part in taken if part.wall.reach]  # and not of stitches
    breached = min(of_reaches or taken, key=precedence)
    return OpeningSite(line, station, breached.wall, crest_of(breached), taken)


def site_on_walls(
    point: shapely.Point, width: float, walls: list[Wall], network: Network, terrain: Terrain
) -> OpeningSite:
    """A gap's site on the levee that moves it least, of those that pass about as near to its point as any.

    A levee that is long enough for the gap goes first, and on a tie an outer levee goes before an inner dike.
    """
    lines = [chain.line for chain in network.chains]
    distances = shapely.distance(point, lines)
    sides_inside = partial(sides_in_study_area, terrain)
    ranked_sites = []
    for chain in np.flatnonzero(distances <= distances.min() + terrain.grid.cell_size).tolist():
        nearest = lines[chain].interpolate(lines[chain].project(point))
        path, _ = network.through(chain, sides_inside)
        site = _site_on(path, nearest, width, walls)
        is_too_short = site.line.length < width - TOUCH
        moved = round(site.point.distance(point), 2)
        is_inner = sides_inside(lines[chain]) == 2
        ranked_sites.append(((is_too_short, moved, is_inner), site))
    _, best = min(ranked_sites, key=lambda ranked: ranked[0])
    return best


def _outline(terrain: Terrain, near: shapely.Point) -> shapely.LineString:
    """The ring of the study area's edge that is nearest to a point, without its staircase."""
    polygons = shapes(terrain.inside.astype(np.uint8), terrain.inside, transform=terrain.grid.transform)
    rings = shapely.get_rings([shapely.geometry.shape(polygon) for polygon, _ in polygons])
    # A hole of a few cells is a flaw in the DEM, not a shore.
    rings = rings[shapely.length(rings) >= min(40 * terrain.grid.cell_size, shapely.length(rings).max())]
    ring = rings[shapely.distance(rings, near).argmin()]
    return shapely.LineString(ring.simplify(0.95 * terrain.grid.cell_size))


def _nearest_site(gap: Gap, defenses: Defenses, terrain: Terrain, label: str) -> OpeningSite:
    """The site on a reach if one is near, or else on the edge of the study area."""
    grid = terrain.grid
    snap_distance = max(3 * grid.cell_size, min(SNAP, 0.05 * max(grid.shape) * grid.cell_size))
    to_wall = min((chain.line.distance(gap.point) for chain in defenses.network.chains), default=np.inf)
    distance = to_wall
    edge_site = None
    if to_wall > snap_distance:
        edge = _outline(terrain, gap.point)
        to_edge = edge.distance(gap.point)
        if to_wall > to_edge + snap_distance / 2:
            edge_site = OpeningSite(edge, edge.project(gap.point))
            distance = to_edge
    if distance > snap_distance and not grid.sample(terrain.inside, gap.point.x, gap.point.y, False):
        raise InputError(
            f"{label}: {grid.describe(gap.point.x, gap.point.y)} lies {distance:,.0f} m outside the study "
            "area. Put it on a reach or on the edge. `at` is [x, y] in the DEM's CRS, and `lonlat` is "
            "[longitude, latitude]."
        )
    return edge_site or site_on_walls(gap.point, gap.width, defenses.walls, defenses.network, terrain)


def find_site(
    gap: Gap, defenses: Defenses, inputs: Inputs, label: str, diagnostics: Diagnostics
) -> OpeningSite:
    """Where a gap lies on the levees or on the study area's edge. A move of more than a cell is warned of."""
    grid = inputs.terrain.grid
    site = _nearest_site(gap, defenses, inputs.terrain, label)
    target = f'reach "{site.wall.reach}"' if site.wall else "the edge of the study area"
    if gap.width > site.line.length + TOUCH:
        joined = ", with all that it joins," if len(site.taken) > 1 else ""
        raise InputError(
            f"{label}: it is {gap.width:g} m wide, but {target}{joined} is {site.line.length:.0f} m long. "
            "Narrow it."
        )
    moved = site.point.distance(gap.point)
    if moved > grid.cell_size:
        runs_past_end = moved > site.line.distance(gap.point) + TOUCH
        reason = ", since it would run past the end of the levee" if runs_past_end else ""
        diagnostics.warn(
            f"{label}: {grid.describe(gap.point.x, gap.point.y)} was moved {moved:,.0f} m to {target}, at "
            f"{grid.describe(site.point.x, site.point.y)}{reason}. Check its place."
        )
    return site
