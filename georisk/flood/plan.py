"""Places a scenario's breaches, gates, crests, edges, inflows, pumps and gauges on the DEM's cells."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.core.series import Series
from georisk.defenses.boundary_cells import REACH_INLAND, cells_along_edge
from georisk.defenses.intakes import pump_intake
from georisk.defenses.openings import Opening, place_opening
from georisk.defenses.sites import overlap
from georisk.defenses.system import Defenses
from georisk.defenses.walls import Wall
from georisk.flood.overtopping import overtopped_crests
from georisk.inputs.model import Edge, Inflow, Inputs, Simulation, Terrain
from georisk.solver.problem import Boundary, Problem, Source
from georisk.terrain.lines import frame

FAR_OVER = 3.0  # m of water over a crest, which is more likely a slip than a flood
OVERLAP_SLACK = 0.01  # of two openings' summed widths, by which they may overlap
OVER_CREST = 0.01  # m by which a level must pass a crest to count as topping it
MOST_SAMPLES = 1000  # points across an area, by which it is shared among cells; a line gets their square

# Half-cell steps east and north, in the order in which they are tried for a point on a closed cell.
_NUDGES = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)]


@dataclass(frozen=True)
class FloodPlan:
    """A simulation with everything in its place. It holds no raster, so hundreds fit in memory."""

    simulation: Simulation
    walls: list[Wall]
    openings: list[Opening]
    boundaries: list[Boundary]
    sources: list[Source]
    gauges: dict[str, tuple[int, int]]  # the row and column of each
    rain_shares: FloatArray | None = None  # the share of the rain that each subbasin gets
    ceiling: float = np.inf  # as in `Problem`

    def problem(self, terrain: Terrain) -> Problem:
        """State the problem for the solver, with the levee's body cut out of the ground at each opening."""
        ground = np.where(terrain.inside, terrain.dem, np.nan)
        for opening in self.openings:
            rows, columns, floors = opening.cut
            ground[rows, columns] = np.minimum(ground[rows, columns], floors)
        return Problem(
            grid=terrain.grid,
            ground=ground,
            duration=self.simulation.duration,
            manning=terrain.manning,
            obstacles=terrain.obstacles,
            walls=self.walls,
            openings=self.openings,
            boundaries=self.boundaries,
            sources=self.sources,
            rain=self.simulation.rain,
            gauges=self.gauges,
            rain_shares=None if self.rain_shares is None else self.rain_shares[terrain.subbasin],
            ceiling=self.ceiling,
        )


class _CoveredCells(NamedTuple):
    rows: IntArray
    columns: IntArray
    shares: FloatArray  # of the place that covers them


def _sample_points(place: shapely.Geometry, cell_size: float) -> tuple[FloatArray, FloatArray]:
    """Spread points evenly over an area or a line, eight to a cell's side. Returns their x and y."""
    spacing = cell_size / 8
    if place.area:
        width = place.area**0.5
        spacing = max(min(spacing, width / 20), width / MOST_SAMPLES)  # A small area gets 20 across.
        west, south, east, north = place.bounds
        eastings = np.arange(west + spacing / 2, east, spacing)
        northings = np.arange(south + spacing / 2, north, spacing)
        x, y = np.meshgrid(eastings, northings)
        is_within = shapely.contains_xy(place, x, y)
        return x[is_within], y[is_within]
    points: shapely.Geometry | np.ndarray = place
    if place.length:
        count = min(int(np.ceil(place.length / spacing)), MOST_SAMPLES**2)
        points = place.interpolate((np.arange(count) + 0.5) / count, normalized=True)
    x, y = shapely.get_coordinates(points).T
    return x, y


def _cells_under(place: shapely.Geometry, terrain: Terrain) -> _CoveredCells:
    """Find the open cells under a point, line or area, and each one's share of it."""
    grid = terrain.grid
    x, y = _sample_points(place, grid.cell_size)
    # A place on the very edge of the study area belongs to the cell inside it.
    rows, columns = np.full((2, len(x)), -1)
    for east, north in _NUDGES:
        nudged_x = x + east * grid.cell_size / 2
        nudged_y = y + north * grid.cell_size / 2
        is_placed = (rows < 0) & grid.sample(terrain.open, nudged_x, nudged_y, False)
        nudged_rows, nudged_columns = grid.locate(nudged_x, nudged_y)
        rows[is_placed] = nudged_rows[is_placed]
        columns[is_placed] = nudged_columns[is_placed]
    cells, counts = np.unique(np.array([rows, columns])[:, rows >= 0], axis=1, return_counts=True)
    return _CoveredCells(cells[0], cells[1], counts / max(counts.sum(), 1))


def _outside_error(label: str, place: shapely.Geometry, terrain: Terrain) -> InputError:
    where = terrain.grid.describe(place.centroid.x, place.centroid.y)
    blocked = " or on an obstacle" if terrain.obstacles is not None else ""
    return InputError(
        f"{label}: {where} lies outside the study area{blocked}. Move it onto open ground inside."
    )


def _inward_direction(line: shapely.LineString, terrain: Terrain) -> FloatArray | None:
    """Return the mean normal (east, north) from a line into the study area, if it runs along the edge."""
    cell_size = terrain.grid.cell_size
    points, normals = frame(line, np.linspace(0.05, 0.95, 19) * line.length, cell_size)
    left_x, left_y = (points + cell_size * normals).T
    right_x, right_y = (points - cell_size * normals).T
    inside_on_left = terrain.grid.sample(terrain.inside, left_x, left_y, False)
    inside_on_right = terrain.grid.sample(terrain.inside, right_x, right_y, False)
    imbalance = inside_on_left.mean() - inside_on_right.mean()
    return np.sign(imbalance) * normals.mean(axis=0) if abs(imbalance) > 0.5 else None


def _place_inflow(inflow: Inflow, terrain: Terrain, label: str) -> Source:
    rows, columns, shares = _cells_under(inflow.place, terrain)
    if not len(rows):
        raise _outside_error(f"{label}, {inflow.name}", inflow.place, terrain)
    # A line along the study area's edge is crossed by its water, which brings its momentum in.
    entry: tuple[float, float, float] = (0, 0, 0)
    if isinstance(inflow.place, shapely.LineString):
        inward = _inward_direction(inflow.place, terrain)
        if inward is not None:
            entry = (inflow.place.length, inward[0], inward[1])
    return Source(inflow.name, rows, columns, shares, inflow.discharge, entry)


def _place_pump(name: str, walls: list[Wall], inputs: Inputs, label: str, diagnostics: Diagnostics) -> Source:
    pump = inputs.pumps.set_index("id", drop=False).loc[name]
    intake = pump_intake(pump, walls, inputs, diagnostics)
    if intake is None:
        raise _outside_error(f'{label}, pump "{name}"', pump["geometry"], inputs.terrain)
    return Source(
        name=f"pump {name}",
        rows=np.array([intake.row]),
        columns=np.array([intake.column]),
        shares=-np.ones(1),
        discharge=Series.constant(pump["capacity"]),
    )


def _place_edge(edge: Edge, terrain: Terrain, label: str) -> Boundary:
    cells = cells_along_edge(terrain.grid, terrain.inside, edge.side, edge.line)
    if not terrain.open[cells.row, cells.column].any():
        raise InputError(
            f"{label}, {edge.name}: it does not run along the edge of the study area. "
            "Draw it within a cell of the edge, or name a side."
        )
    return Boundary(edge.name, cells, edge.outside_level)


def _warn_of_bypassed_walls(
    edge: Boundary, walls: list[Wall], terrain: Terrain, label: str, diagnostics: Diagnostics
) -> None:
    """An open edge feeds its cells directly, so a reach on it or beyond it holds nothing back."""
    cells = edge.boundary_cells
    centres = np.column_stack(terrain.grid.centres(cells.row, cells.column))
    inward = np.column_stack([cells.east, cells.north])
    beyond = centres - max(REACH_INLAND, terrain.grid.cell_size) * inward
    ways_in = shapely.linestrings(np.stack([centres, beyond], axis=1))
    for wall in walls:
        # A reach that only ends at the edge may cross one or two of them.
        if wall.reach and shapely.intersects(wall.line, ways_in).sum() > 2:
            diagnostics.warn(
                f'{label}, {edge.name}: its water passes reach "{wall.reach}" as if it were not there. '
                "To have the crest hold it, list the reach under overtopping instead."
            )


def _warn_of_unlikely_level(boundary: Boundary, label: str, diagnostics: Diagnostics) -> None:
    wall = boundary.wall or (boundary.opening and boundary.opening.wall)
    if not (wall and boundary.level):
        return
    head = boundary.level.values.max() - wall.crests.max()
    if head > FAR_OVER:
        diagnostics.warn(
            f"{label}, {boundary.name}: the outside level stands {head:.1f} m above the crest of "
            f'"{wall.reach}". Check that it is not in feet, or on another datum.'
        )


def _warn_of_unlisted_overtopping(
    opening: Opening, water: Simulation, label: str, diagnostics: Diagnostics
) -> None:
    wall = opening.wall
    level = opening.gap.outside_level
    if not (wall and level) or any(over.reach in wall.reaches for over in water.overtopping):
        return
    peak = level.values.max()
    if peak > np.median(wall.crests) + OVER_CREST:
        diagnostics.warn(
            f'{label}, {opening.gap.name}: the outside level, {peak:.2f} m, tops reach "{wall.reach}", but '
            "water enters by the gap alone. To let it over the crest too, list the reach under overtopping."
        )


def _check_no_overlap(openings: list[Opening], label: str) -> None:
    for number, later in enumerate(openings):
        for earlier in openings[:number]:
            summed_widths = later.gap.width + earlier.gap.width
            if later.wall is None and earlier.wall is None:
                shared_width = summed_widths / 2 - later.point.distance(earlier.point)
            else:
                shared_width = overlap(later.taken, later.gap.width, earlier.taken, earlier.gap.width)
            if shared_width > OVERLAP_SLACK * summed_widths:
                raise InputError(
                    f"{label}: {earlier.gap.name} and {later.gap.name} overlap, which would count their flow "
                    "twice. Move them apart, or make them one."
                )


def place_gauges(inputs: Inputs, diagnostics: Diagnostics) -> dict[str, tuple[int, int]]:
    """Return each gauge's row and column. One that is not on open ground is left out, with a warning."""
    gauges = {}
    for name, point in zip(inputs.gauges["id"], inputs.gauges.geometry, strict=True):
        rows, columns, _ = _cells_under(point, inputs.terrain)
        if len(rows):
            gauges[name] = int(rows[0]), int(columns[0])
        else:
            fault = _outside_error(f'gauge "{name}"', point, inputs.terrain)
            diagnostics.warn(f"{fault} It was left out.")
    return gauges


def plan_simulation(
    water: Simulation, defenses: Defenses, inputs: Inputs, label: str, diagnostics: Diagnostics
) -> FloodPlan:
    """Place all of a scenario's water on the DEM. `label` is what messages call the scenario.

    A part that cannot be placed is left out, and its fault goes to the diagnostics.
    """
    terrain = inputs.terrain
    walls = defenses.walls
    openings = []
    boundaries = []
    sources = []
    for gap in water.gaps:
        with diagnostics.collecting():
            opening = place_opening(gap, defenses, inputs, label, diagnostics)
            openings.append(opening)
            if opening.boundary_cells is not None:
                boundaries.append(Boundary(gap.name, opening.boundary_cells, gap.outside_level, opening))
    for over in water.overtopping:
        with diagnostics.collecting():
            boundaries += overtopped_crests(over, water.overtopping, defenses, inputs, label, diagnostics)
    for edge in water.edges:
        with diagnostics.collecting():
            boundary = _place_edge(edge, terrain, label)
            boundaries.append(boundary)
            _warn_of_bypassed_walls(boundary, walls, terrain, label, diagnostics)
    for inflow in water.inflows:
        with diagnostics.collecting():
            sources.append(_place_inflow(inflow, terrain, label))
    for name in water.pumps:
        with diagnostics.collecting():
            sources.append(_place_pump(name, walls, inputs, label, diagnostics))

    with diagnostics.collecting():
        _check_no_overlap(openings, label)
    for boundary in boundaries:
        _warn_of_unlikely_level(boundary, label, diagnostics)
    for opening in openings:
        _warn_of_unlisted_overtopping(opening, water, label, diagnostics)
    return FloodPlan(water, walls, openings, boundaries, sources, place_gauges(inputs, diagnostics))
