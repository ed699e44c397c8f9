"""Basins: the land that rings of levees close."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from geopandas import GeoDataFrame

from georisk.core.diagnostics import Diagnostics
from georisk.core.grid import Grid
from georisk.terrain.doubles import find_doubles, separate_runs, standing
from georisk.terrain.lines import between

SLIP = 1.0  # m between lines that were meant to meet
WIDEST_GAP = 50.0  # m that is closed, with a warning
SMALLEST = 5000.0  # m²; a smaller ring is a loop in the drawing
PRECISION = 0.001  # m to which lines are rounded, so that one which passes the very end of another meets it
NAMED_GAPS = 8  # that each get a warning of their own


class _LooseEnd(NamedTuple):
    """The end of a line that touches nothing. Lines go by their numbers."""

    line: int
    way: shapely.LineString  # the shortest that closes it
    line_met: int


def _overshooting(way: shapely.LineString) -> shapely.LineString:
    """The way made 2 cm too long, so that rounding cannot leave it short of the line that it should meet."""
    factor = 1 + 0.02 / way.length
    return shapely.affinity.scale(way, factor, factor)


def _single_lines(reaches: GeoDataFrame) -> tuple[np.ndarray, list[str]]:
    """The reaches' lines, and the id of each, without the parts that double others.

    Those would close strips of no width, and hide real gaps.
    """
    drawn, rows = shapely.get_parts(shapely.force_2d(reaches.geometry.to_numpy()), return_index=True)
    parts = []
    part_ids = []
    for line, name in zip(drawn, reaches["id"].to_numpy()[rows], strict=True):
        for part in separate_runs(line):
            if part.length:
                parts.append(part)
                part_ids.append(name)
    doubles = find_doubles(parts, np.argsort([-standing(part) for part in parts], kind="stable"))
    lines = [shapely.LineString(between(parts[span.line], span.start, span.end)) for span in doubles.kept]
    lines += [_overshooting(connector.way) for connector in doubles.connectors]
    ids = [part_ids[span.line] for span in doubles.kept]
    ids += [part_ids[connector.line] for connector in doubles.connectors]
    return np.array(lines, object), ids


def _loose_ends(lines: np.ndarray) -> Iterator[_LooseEnd]:
    for number, line in enumerate(lines):
        if line.is_closed:
            continue
        first, last = shapely.get_point(line, [0, -1])
        for end, far_end in ((first, last), (last, first)):
            end_to_end = end.distance(far_end)
            targets = lines.copy()
            # A neighbour that already meets the far end is no way to close this one, unless it comes round.
            meets_far_end = shapely.dwithin(lines, far_end, SLIP)
            targets[meets_far_end & (shapely.distance(lines, end) > end_to_end - SLIP)] = None
            is_nearly_a_ring = line.length > 3 * end_to_end
            targets[number] = far_end if is_nearly_a_ring else None
            distances = np.nan_to_num(shapely.distance(targets, end), nan=np.inf)
            nearest = int(distances.argmin())
            if 0 < distances[nearest] < np.inf:
                yield _LooseEnd(number, shapely.shortest_line(end, targets[nearest]), nearest)


def _describe_gap(loose_end: _LooseEnd, ids: list[str], grid: Grid) -> str:
    width = loose_end.way.length
    if width <= min(grid.cell_size, WIDEST_GAP):
        outcome = "It is under a cell wide, so it is taken as closed"
    elif width <= WIDEST_GAP:
        outcome = "The basin is drawn across it, but water still passes"
    else:
        outcome = "It closes no basin there"
    reaches = " and ".join(f'"{name}"' for name in sorted({ids[loose_end.line], ids[loose_end.line_met]}))
    ends = " and ".join(sorted(grid.describe(*point) for point in loose_end.way.coords))
    return f"reach {reaches}: a gap of {width:,.0f} m between {ends}. {outcome}."


def close_rings(
    reaches: GeoDataFrame, grid: Grid, diagnostics: Diagnostics, file: str
) -> list[shapely.Polygon]:
    """The polygons that the reaches enclose, largest first. The gaps in them are warned of."""
    lines, ids = _single_lines(reaches)
    loose_ends = sorted(_loose_ends(lines), key=lambda end: -end.way.length)
    # A gap between two ends is found from both, and described alike.
    gaps = list(dict.fromkeys(_describe_gap(end, ids, grid) for end in loose_ends if end.way.length > SLIP))
    for gap in gaps[:NAMED_GAPS]:
        diagnostics.warn(f"{file}, {gap} If the levee goes on, draw it.")
    if len(gaps) > NAMED_GAPS:
        diagnostics.warn(
            f"{file}: has {len(gaps) - NAMED_GAPS:,} narrower gaps too. Look along its lines in a GIS."
        )
    closing_lines = [_overshooting(end.way) for end in loose_ends if 0 < end.way.length <= WIDEST_GAP]
    noded = shapely.union_all([*lines, *closing_lines], grid_size=PRECISION)
    rings = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    return sorted((ring for ring in rings if ring.area >= SMALLEST), key=lambda ring: -ring.area)
