"""Where on the levees a breach or a gate lies. It may run over any joint, seam or junction."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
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
        return max(self.first, self.middle - width / 2), min(self.last, self.middle + width / 2)


@dataclass(frozen=True, eq=False)
class OpeningSite:
    line: shapely.LineString  # the levee through the gap, or the edge of the study area
    station: float  # of the gap's middle
    wall: Wall | None = None  # at that middle
    crest: float = np.nan
    taken: tuple[Taken, ...] = ()

    @property
    def point(self) -> shapely.Point:
        return shapely.Point(points_at(self.line, np.array([self.station]))[0])


def overlap(one: Sequence[Taken], one_width: float, other: Sequence[Taken], other_width: float) -> float:
    """The length of wall that two gaps both take."""
    length = 0.0
    for own, theirs in ((own, theirs) for own in one for theirs in other if own.wall is theirs.wall):
        firsts, lasts = zip(own.within(one_width), theirs.within(other_width), strict=True)
        length += max(min(lasts) - max(firsts), 0)
    return length


def _taken(path: Path, station: float, width: float, walls: list[Wall]) -> tuple[Taken, ...]:
    laps = (-path.line.length, 0.0, path.line.length) if path.line.is_closed else (0.0,)
    taken = []
    for span, offset in zip(path.spans, path.offsets, strict=True):
        for middle in (station + lap - offset for lap in laps):
            if middle - width / 2 < span.length - 1e-6 and middle + width / 2 > 1e-6:
                first, last = sorted((span.start, span.end))
                taken.append(Taken(walls[span.line], first, last, float(span.station(middle))))
    return tuple(taken)


def _site_on(path: Path, nearest: shapely.Point, width: float, walls: list[Wall]) -> OpeningSite:
    """A gap that would run past a free end is moved in, and keeps its width."""
    line, station = path.line, path.line.project(nearest)
    if not line.is_closed:
        room = min(width, line.length) / 2
        station = float(np.clip(station, room, line.length - room))
    taken = _taken(path, station, width, walls)
    # On a joint, the lower of the two reaches is the one that breaches. A stitch is neither.
    named = [own for own in taken if own.wall.reach] or list(taken)
    crests = [float(own.wall.crest_at(own.middle)) for own in named]
    distances = [round(max(own.first - own.middle, own.middle - own.last, TOUCH), 6) for own in named]
    middle = np.lexsort(([own.wall.reach for own in named], crests, distances))[0]
    return OpeningSite(line, station, named[middle].wall, crests[middle], taken)


def site_on_walls(
    point: shapely.Point, width: float, walls: list[Wall], network: Network, terrain: Terrain
) -> OpeningSite:
    """Of the levees that pass about as near to a point as any, the one on which the gap moves least."""
    lines = [chain.line for chain in network.chains]
    distances = shapely.distance(point, lines)
    kind, ranked = partial(sides_in_study_area, terrain), []
    for chain in np.flatnonzero(distances <= distances.min() + terrain.grid.cell_size).tolist():
        nearest = lines[chain].interpolate(lines[chain].project(point))
        site = _site_on(network.through(chain, kind)[0], nearest, width, walls)
        is_inner = kind(lines[chain]) == 2
        moved = round(site.point.distance(point), 2)
        ranked.append(((site.line.length < width - TOUCH, moved, is_inner), site))
    return min(ranked, key=lambda pair: pair[0])[1]


def _outline(terrain: Terrain, near: shapely.Point) -> shapely.LineString:
    """The ring of the study area's edge that is nearest to a point, without its staircase."""
    found = shapes(terrain.inside.astype(np.uint8), terrain.inside, transform=terrain.grid.transform)
    rings = shapely.get_rings([shapely.geometry.shape(polygon) for polygon, _ in found])
    # A hole of a few cells is a flaw in the DEM, not a shore.
    rings = rings[shapely.length(rings) >= min(40 * terrain.grid.cell_size, shapely.length(rings).max())]
    ring = rings[shapely.distance(rings, near).argmin()]
    return shapely.LineString(ring.simplify(0.95 * terrain.grid.cell_size))


def _nearest_site(gap: Gap, defenses: Defenses, terrain: Terrain, label: str) -> OpeningSite:
    """On a reach if one is near, or else on the edge of the study area."""
    grid = terrain.grid
    reach = max(3 * grid.cell_size, min(SNAP, 0.05 * max(grid.shape) * grid.cell_size))
    to_wall = min((chain.line.distance(gap.point) for chain in defenses.network.chains), default=np.inf)
    site, distance = None, to_wall
    if to_wall > reach:
        edge = _outline(terrain, gap.point)
        if to_wall > edge.distance(gap.point) + reach / 2:
            site, distance = OpeningSite(edge, edge.project(gap.point)), edge.distance(gap.point)
    if distance > reach and not grid.sample(terrain.inside, gap.point.x, gap.point.y, False):
        raise InputError(
            f"{label}: {grid.describe(gap.point.x, gap.point.y)} lies {distance:,.0f} m outside the study "
            "area. Put it on a reach or on the edge. `at` is [x, y] in the DEM's CRS, and `lonlat` is "
            "[longitude, latitude]."
        )
    return site or site_on_walls(gap.point, gap.width, defenses.walls, defenses.network, terrain)


def find_site(
    gap: Gap, defenses: Defenses, inputs: Inputs, label: str, diagnostics: Diagnostics
) -> OpeningSite:
    """Any move of more than a cell is warned of."""
    grid = inputs.terrain.grid
    site = _nearest_site(gap, defenses, inputs.terrain, label)
    target = f'reach "{site.wall.reach}"' if site.wall else "the edge of the study area"
    if gap.width > site.line.length + TOUCH:
        joined = ", with all that it joins," if len(site.taken) > 1 else ""
        raise InputError(
            f"{label}: it is {gap.width:g} m wide, but {target}{joined} is {site.line.length:.0f} m long. "
            "Narrow it."
        )
    if (moved := site.point.distance(gap.point)) > grid.cell_size:
        runs_past_end = moved > site.line.distance(gap.point) + TOUCH
        diagnostics.warn(
            f"{label}: {grid.describe(gap.point.x, gap.point.y)} was moved {moved:,.0f} m to {target}, at "
            f"{grid.describe(site.point.x, site.point.y)}"
            f"{', since it would run past the end of the levee' if runs_past_end else ''}. Check its place."
        )
    return site
