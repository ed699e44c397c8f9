"""Makes one barrier of reaches that are drawn on or just beside each other.

The barrier follows one of the lines and has the highest of their crests. It fails as one of the reaches,
its owner, and is overtopped or raised under the name of any of them.
"""

from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.owners import Owners
from georisk.defenses.profiles import Profile
from georisk.defenses.walls import Wall, highest_of
from georisk.inputs.model import Inputs, Terrain
from georisk.terrain.doubles import WIDEST, Doubles, Overlap, find_doubles, standing
from georisk.terrain.lines import between
from georisk.terrain.network import Span

NARROWEST_CANAL = 5.0  # m
CHANNEL_DEPTH = 0.5  # m by which the ground between two lines lies lower than that on both outer sides
LONGEST_JOINT = 25.0  # m; a shorter overlap is no more than a joint
_SAME_PLACE = 0.05  # m between two stations at which a line is cut only once


class Barriers(NamedTuple):
    walls: list[Wall]
    profiles: list[Profile]  # by wall, the survey of the line that it follows
    connectors: list[Wall]  # they belong to no reach


def _is_channel(terrain: Terrain, one: FloatArray, other: FloatArray) -> bool:
    """Whether the DEM shows water or a ditch between two lines, which are then its two banks."""
    across = other - one
    left, middle, right = (
        terrain.grid.sample(terrain.dem, *(one + share * across).T) for share in (-0.5, 0.5, 1.5)
    )
    is_wide = np.hypot(*across.T) >= terrain.grid.cell_size
    is_sunk = np.isfinite(left + right) & ~(middle > np.minimum(left, right) - CHANNEL_DEPTH)
    return bool((is_wide & is_sunk).mean() > 0.5)


def are_two_banks(terrain: Terrain, one: FloatArray, other: FloatArray) -> bool:
    """Whether a canal lies between these facing points, in the DEM or as a strip between the subbasins."""
    middle, gaps = (one + other) / 2, np.hypot(*(other - one).T)
    across = (other - one) / np.maximum(gaps, 1e-9)[:, None]
    beyond = (gaps / 2 + 2 * terrain.grid.cell_size)[:, None] * across
    x, y = np.array([middle - beyond, middle, middle + beyond]).transpose(2, 0, 1)
    left, strip, right = terrain.grid.sample(terrain.subbasin, x, y, -1)
    has_own_strip = (
        (gaps >= NARROWEST_CANAL) & (left >= 0) & (right >= 0) & (strip != left) & (strip != right)
    )
    return bool(has_own_strip.mean() > 0.5) or _is_channel(terrain, one, other)


def _part(wall: Wall, start: float, end: float) -> Wall:
    if start == 0 and end == wall.line.length:
        return wall
    stations = np.array([start, *wall.stations[(wall.stations > start) & (wall.stations < end)], end])
    line = shapely.LineString(between(wall.line, start, end))
    return replace(wall, line=line, stations=stations - start, crests=wall.crest_at(stations))


def _laid_on(host: Wall, start: float, guest: Wall, overlap: Overlap) -> Wall:
    """A guest's crest along the part of its host that begins at this station."""
    end = start + host.line.length
    stations = np.unique(np.clip([start, *overlap.on_host(guest.stations), end], start, end))
    crests = guest.crest_at(overlap.on_guest(stations))
    return replace(guest, line=host.line, stations=stations - start, crests=crests)


def _shared_parts(span: Span, drawn: list[Wall], overlaps: list[Overlap]) -> list[list[Wall]]:
    """A kept span, cut wherever a guest comes or goes. Each part has its own wall, and then its guests'."""
    limits = [span.start]
    for station in sorted(station for own in overlaps for station in own.host_stations[[0, -1]]):
        if limits[-1] + _SAME_PLACE < station < span.end - _SAME_PLACE:
            limits.append(station)
    parts = []
    for start, end in pairwise([*limits, span.end]):
        host = _part(drawn[span.line], start, end)
        guests = [own for own in overlaps if own.host_stations[0] < (start + end) / 2 < own.host_stations[-1]]
        parts.append([host, *(_laid_on(host, start, drawn[own.guest], own) for own in guests)])
    return parts


def _barrier(copies: list[Wall], owners: Owners) -> Wall:
    barrier = highest_of(copies, copies[0].reach)
    return replace(barrier, reach=owners.choose(barrier), are_alike=owners.are_alike(barrier))


def _without_slivers(walls: list[Wall], drawn_lengths: Counter[str]) -> list[Wall]:
    """A copy that sticks out by a few metres would otherwise add a whole reach's chance of failing."""
    owned: Counter[str] = Counter()
    heirs: dict[str, str] = {}
    for wall in sorted(walls, key=lambda wall: wall.line.length):
        owned[wall.reach] += wall.line.length
        heirs |= {name: wall.reach for name in wall.reaches if name != wall.reach}
    slivers = {name for name in heirs if owned[name] < min(LONGEST_JOINT, drawn_lengths[name] / 4)}
    return [
        replace(wall, reach=heirs[wall.reach], copies=wall.copies or (wall,))
        if wall.reach in slivers and heirs[wall.reach] not in slivers
        else wall
        for wall in walls
    ]


def _tell(walls: list[Wall], inputs: Inputs, file: str, diagnostics: Diagnostics) -> None:
    shared: Counter[tuple[str, str]] = Counter()
    for wall in walls:
        guests = Counter(copy.reach for copy in wall.copies) - Counter([wall.reach])
        for guest in guests:
            shared[guest, wall.reach] += wall.line.length
    diagnostics.assume(
        "Reaches that run on or just beside each other are one barrier, with the highest crest."
    )
    lengths = dict(zip(inputs.reaches["id"], inputs.reaches.length, strict=True))
    pairs = [
        pair for pair, length in shared.most_common() if length > min(LONGEST_JOINT, lengths[pair[0]] / 2)
    ]
    if pairs:
        listed = [
            f'"{guest}" '
            + ("twice" if guest == owner else f'on "{owner}"')
            + f" for {shared[guest, owner]:,.0f} m"
            for guest, owner in pairs[:5]
        ]
        more = f" and {len(pairs) - 5:,} more" if len(pairs) > 5 else ""
        diagnostics.warn(
            f"{file}: some reaches are drawn on or just beside each other: {', '.join(listed)}{more}. Each "
            "pair is one barrier with the higher crest, and in storms it has the loads and the strength of "
            "the second. If they are separate, lower defenses.merge_distance."
        )
    if inputs.storms:
        loads = dict(zip(inputs.reaches["id"], np.isfinite(inputs.storms.peaks).T, strict=True))
        if lost := [guest for guest, owner in pairs if (loads[guest] & ~loads[owner]).any()]:
            diagnostics.warn(
                f"{file}: some storms load {quoted(dict.fromkeys(lost))} but not the reach that it lies on, "
                "and so do not load their barrier. Give both the same hydrographs."
            )


def _find(drawn: list[Wall], profiles: list[Profile], inputs: Inputs) -> Doubles:
    """The barrier follows a levee rather than a wall on it, and the longer of two lines."""
    order = sorted(range(len(drawn)), key=lambda n: (profiles[n].type == "wall", -standing(drawn[n].line)))
    given = inputs.spec.defenses.merge_distance
    return find_doubles(
        [wall.line for wall in drawn],
        order,
        WIDEST if given is None else given,
        partial(are_two_banks, inputs.terrain),
        slack=inputs.terrain.grid.cell_size,
    )


def merge_walls(
    drawn: list[Wall], profiles: list[Profile], inputs: Inputs, file: str, diagnostics: Diagnostics
) -> Barriers:
    """`drawn` has a wall for each of the profiles."""
    doubles = _find(drawn, profiles, inputs)
    if not doubles.overlaps:
        return Barriers(drawn, profiles, [])
    owners, walls, surveys = Owners(inputs, drawn), [], []
    for span in doubles.kept:
        on_it = [overlap for overlap in doubles.overlaps if overlap.host == span.line]
        for copies in _shared_parts(span, drawn, on_it):
            walls.append(_barrier(copies, owners) if len(copies) > 1 else copies[0])
            surveys.append(profiles[span.line])
    walls = _without_slivers(walls, owners.lengths)
    _tell(walls, inputs, file, diagnostics)
    connectors = [
        Wall("", way, np.zeros(1), drawn[line].crest_at(np.array([station])), drawn[line].weir_coefficient)
        for line, station, way in doubles.connectors
    ]
    return Barriers(walls, surveys, connectors)
