"""Basins: the land that rings of levees close."""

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
NAMED_GAPS = 8


def _overshooting(way: shapely.LineString) -> shapely.LineString:
    """A little too long, so that rounding cannot leave it short of the line that it should meet."""
    return shapely.affinity.scale(way, *[1 + 0.02 / way.length] * 2)


def _single_lines(drawn: np.ndarray, names: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Without those that double others, which would close strips of no width, and hide real gaps."""
    parts = [(part, name) for line, name in zip(drawn, names, strict=True) for part in separate_runs(line)]
    parts = [(part, name) for part, name in parts if part.length]
    doubles = find_doubles(
        [part for part, _ in parts], np.argsort([-standing(part) for part, _ in parts], kind="stable")
    )
    lines = [shapely.LineString(between(parts[span.line][0], span.start, span.end)) for span in doubles.kept]
    lines += [_overshooting(way) for *_, way in doubles.connectors]
    owners = [span.line for span in doubles.kept] + [line for line, *_ in doubles.connectors]
    return np.array(lines, object), [parts[owner][1] for owner in owners]


def _loose_ends(lines: np.ndarray) -> list[tuple[int, shapely.LineString, int]]:
    """For each end that touches nothing: its line, the shortest way to close it, and the line met."""
    found = []
    for number, line in enumerate(lines):
        if line.is_closed:
            continue
        for end, far in zip(shapely.get_point(line, [0, -1]), shapely.get_point(line, [-1, 0]), strict=True):
            targets = lines.copy()
            # A neighbour that already meets the far end is no way to close this one, unless it comes round.
            short = shapely.dwithin(lines, far, SLIP) & (
                shapely.distance(lines, end) > end.distance(far) - SLIP
            )
            targets[short] = None
            targets[number] = far if line.length > 3 * end.distance(far) else None
            distances = np.nan_to_num(shapely.distance(targets, end), nan=np.inf)
            if 0 < distances[other := int(distances.argmin())] < np.inf:
                found.append((number, shapely.shortest_line(end, targets[other]), other))
    return found


def _describe_gap(way: shapely.LineString, names: set[str], grid: Grid) -> str:
    ends = " and ".join(sorted(grid.describe(*point) for point in way.coords))
    outcome = "It closes no basin there"
    if way.length <= WIDEST_GAP:
        outcome = "The basin is drawn across it, but water still passes"
    if way.length <= min(grid.cell_size, WIDEST_GAP):
        outcome = "It is under a cell wide, so it is taken as closed"
    reaches = " and ".join(f'"{name}"' for name in sorted(names))
    return f"reach {reaches}: a gap of {way.length:,.0f} m between {ends}. {outcome}."


def close_rings(
    reaches: GeoDataFrame, grid: Grid, diagnostics: Diagnostics, file: str
) -> list[shapely.Polygon]:
    """The polygons that the reaches enclose, largest first. The gaps in them are warned of."""
    lines, owners = shapely.get_parts(shapely.force_2d(reaches.geometry.to_numpy()), return_index=True)
    lines, ids = _single_lines(lines, reaches["id"].to_numpy()[owners])
    loose_ends = sorted(_loose_ends(lines), key=lambda end: -end[1].length)
    gaps = [
        _describe_gap(way, {ids[number], ids[other]}, grid)
        for number, way, other in loose_ends
        if way.length > SLIP
    ]
    gaps = list(dict.fromkeys(gaps))
    for gap in gaps[:NAMED_GAPS]:
        diagnostics.warn(f"{file}, {gap} If the levee goes on, draw it.")
    if len(gaps) > NAMED_GAPS:
        diagnostics.warn(
            f"{file}: has {len(gaps) - NAMED_GAPS:,} narrower gaps too. Look along its lines in a GIS."
        )
    closers = [_overshooting(way) for _, way, _ in loose_ends if 0 < way.length <= WIDEST_GAP]
    noded = shapely.union_all([*lines, *closers], grid_size=PRECISION)
    rings = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    return sorted((ring for ring in rings if ring.area >= SMALLEST), key=lambda ring: -ring.area)
