"""Makes one barrier of reaches that are drawn on or just beside each other.

The barrier follows one of the lines, the host, and has the highest of their crests. The other lines are its
guests. It fails as one of the reaches, its owner, and is overtopped or raised under the name of any of them.
"""

from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.canals import are_two_banks
from georisk.defenses.crest_tables import Profile
from georisk.defenses.owners import Owners
from georisk.defenses.walls import Wall, highest_of
from georisk.inputs.model import Inputs
from georisk.terrain.doubles import WIDEST, Doubles, Overlap, find_doubles, standing
from georisk.terrain.lines import between
from georisk.terrain.network import Span

LONGEST_JOINT = 25.0  # m; a shorter overlap is no more than a joint
_SAME_PLACE = 0.05  # m between two stations at which a line is cut only once
_MOST_LISTED = 5  # pairs of reaches in a warning


class Barriers(NamedTuple):
    """A study's walls, with no two along the same line."""

    walls: list[Wall]
    profiles: list[Profile]  # for each wall, that of the line which it follows
    connectors: list[Wall]  # from a guest's remainder to its host; they belong to no reach


def _part_of(wall: Wall, start: float, end: float) -> Wall:
    """The wall between two of its stations."""
    if start == 0 and end == wall.line.length:
        return wall
    inner_stations = wall.stations[(wall.stations > start) & (wall.stations < end)]
    stations = np.array([start, *inner_stations, end])
    line = shapely.LineString(between(wall.line, start, end))
    return replace(wall, line=line, stations=stations - start, crests=wall.crest_at(stations))


def _laid_on(host_part: Wall, start: float, guest: Wall, overlap: Overlap) -> Wall:
    """A guest's crest along the part of its host that begins at the station `start`."""
    end = start + host_part.line.length
    stations = np.unique(np.clip([start, *overlap.on_host(guest.stations), end], start, end))
    crests = guest.crest_at(overlap.on_guest(stations))
    return replace(guest, line=host_part.line, stations=stations - start, crests=crests)


def _shared_parts(span: Span, drawn: list[Wall], overlaps: list[Overlap]) -> list[list[Wall]]:
    """A host's span, cut wherever a guest comes or goes.

    Each part has the host's wall, and then its guests'.
    """
    cuts = [span.start]
    for station in sorted(station for overlap in overlaps for station in overlap.host_stations[[0, -1]]):
        if cuts[-1] + _SAME_PLACE < station < span.end - _SAME_PLACE:
            cuts.append(station)
    parts = []
    for start, end in pairwise([*cuts, span.end]):
        host = _part_of(drawn[span.line], start, end)
        middle = (start + end) / 2
        guests = [
            _laid_on(host, start, drawn[overlap.guest], overlap)
            for overlap in overlaps
            if overlap.host_stations[0] < middle < overlap.host_stations[-1]
        ]
        parts.append([host, *guests])
    return parts


def _barrier(copies: list[Wall], owners: Owners) -> Wall:
    """One wall for all that lie along the same line."""
    if len(copies) == 1:
        return copies[0]
    barrier = highest_of(copies, copies[0].reach)
    return replace(barrier, reach=owners.choose(barrier), are_alike=owners.are_alike(barrier))


def _without_slivers(walls: list[Wall], drawn_lengths: Counter[str]) -> list[Wall]:
    """A guest that owns only a few metres gives them to the owner of its longest barrier.

    A copy that sticks out a little would otherwise add a whole reach's chance of failing.
    """
    owned_lengths: Counter[str] = Counter()
    heirs: dict[str, str] = {}
    for wall in sorted(walls, key=lambda wall: wall.line.length):
        owned_lengths[wall.reach] += wall.line.length
        heirs |= {name: wall.reach for name in wall.reaches if name != wall.reach}
    slivers = {name for name in heirs if owned_lengths[name] < min(LONGEST_JOINT, drawn_lengths[name] / 4)}

    def inherited(wall: Wall) -> Wall:
        if wall.reach not in slivers or heirs[wall.reach] in slivers:
            return wall
        return replace(wall, reach=heirs[wall.reach], copies=wall.copies or (wall,))

    return [inherited(wall) for wall in walls]


class _Sharing(NamedTuple):
    guest: str
    owner: str
    length: float  # m

    def __str__(self) -> str:
        where = "twice" if self.guest == self.owner else f'on "{self.owner}"'
        return f'"{self.guest}" {where} for {self.length:,.0f} m'


def _sharings(walls: list[Wall], inputs: Inputs) -> list[_Sharing]:
    """Each reach that lies on another for more than a joint, the longest first."""
    shared_lengths: Counter[tuple[str, str]] = Counter()
    for wall in walls:
        guests = Counter(copy.reach for copy in wall.copies) - Counter([wall.reach])
        for guest in guests:
            shared_lengths[guest, wall.reach] += wall.line.length
    reach_lengths = dict(zip(inputs.reaches["id"], inputs.reaches.length, strict=True))
    return [
        _Sharing(guest, owner, length)
        for (guest, owner), length in shared_lengths.most_common()
        if length > min(LONGEST_JOINT, reach_lengths[guest] / 2)
    ]


def _report_barriers(walls: list[Wall], inputs: Inputs, file: str, diagnostics: Diagnostics) -> None:
    diagnostics.assume(
        "Reaches that run on or just beside each other are one barrier, with the highest crest."
    )
    sharings = _sharings(walls, inputs)
    if not sharings:
        return
    listed = ", ".join(map(str, sharings[:_MOST_LISTED]))
    if len(sharings) > _MOST_LISTED:
        listed += f" and {len(sharings) - _MOST_LISTED:,} more"
    diagnostics.warn(
        f"{file}: some reaches are drawn on or just beside each other: {listed}. Each pair is one barrier "
        "with the higher crest, and in storms it has the loads and the strength of the second. If they are "
        "separate, lower defenses.merge_distance."
    )
    if not inputs.storms:
        return
    is_loaded = dict(zip(inputs.reaches["id"], np.isfinite(inputs.storms.peaks).T, strict=True))
    losing_loads = [guest for guest, owner, _ in sharings if (is_loaded[guest] & ~is_loaded[owner]).any()]
    if losing_loads:
        diagnostics.warn(
            f"{file}: some storms load {quoted(dict.fromkeys(losing_loads))} but not the reach that it lies "
            "on, and so do not load their barrier. Give both the same hydrographs."
        )


def _find_doubles(drawn: list[Wall], profiles: list[Profile], inputs: Inputs) -> Doubles:
    """The host is a levee rather than a wall on it, and the longer of two lines."""

    def precedence(number: int) -> tuple[bool, float]:
        return profiles[number].type == "wall", -standing(drawn[number].line)

    merge_distance = inputs.spec.defenses.merge_distance
    return find_doubles(
        [wall.line for wall in drawn],
        sorted(range(len(drawn)), key=precedence),
        WIDEST if merge_distance is None else merge_distance,
        partial(are_two_banks, inputs.terrain),
        slack=inputs.terrain.grid.cell_size,
    )


def merge_walls(
    drawn: list[Wall], profiles: list[Profile], inputs: Inputs, file: str, diagnostics: Diagnostics
) -> Barriers:
    """The barriers that the walls make.

    `drawn` has a wall for each of the profiles, from the layer `file`.
    """
    doubles = _find_doubles(drawn, profiles, inputs)
    if not doubles.overlaps:
        return Barriers(drawn, profiles, [])
    owners = Owners(inputs, drawn)
    walls = []
    host_profiles = []
    for span in doubles.kept:
        overlaps = [overlap for overlap in doubles.overlaps if overlap.host == span.line]
        for copies in _shared_parts(span, drawn, overlaps):
            walls.append(_barrier(copies, owners))
            host_profiles.append(profiles[span.line])
    walls = _without_slivers(walls, owners.lengths)
    _report_barriers(walls, inputs, file, diagnostics)
    connectors = [drawn[line].extension(way, station) for line, station, way in doubles.connectors]
    return Barriers(walls, host_profiles, connectors)
