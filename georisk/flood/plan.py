"""From a scenario's places to the solver's cells."""

from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class FloodPlan:
    """A simulation with everything in its place. It holds no raster, so hundreds fit in memory."""

    simulation: Simulation
    walls: list[Wall]
    openings: list[Opening]
    boundaries: list[Boundary]
    sources: list[Source]
    gauges: dict[str, tuple[int, int]]
    rain_shares: FloatArray | None = None  # of the rain, that falls on each subbasin
    ceiling: float = np.inf  # as in `Problem`

    def problem(self, terrain: Terrain) -> Problem:
        ground = np.where(terrain.inside, terrain.dem, np.nan)
        for opening in self.openings:
            rows, columns, floors = opening.cut
            ground[rows, columns] = np.minimum(ground[rows, columns], floors)
        water = self.simulation
        return Problem(
            grid=terrain.grid,
            ground=ground,
            duration=water.duration,
            manning=terrain.manning,
            obstacles=terrain.obstacles,
            walls=self.walls,
            openings=self.openings,
            boundaries=self.boundaries,
            sources=self.sources,
            rain=water.rain,
            gauges=self.gauges,
            rain_shares=None if self.rain_shares is None else self.rain_shares[terrain.subbasin],
            ceiling=self.ceiling,
        )


def _cells_under(place: shapely.Geometry, terrain: Terrain) -> tuple[IntArray, IntArray, FloatArray]:
    """The open cells under a point, line or area, and each one's share of it."""
    grid, step = terrain.grid, terrain.grid.cell_size / 8
    if place.area:
        west, south, east, north = place.bounds
        step = max(min(step, place.area**0.5 / 20), place.area**0.5 / 1000)
        x, y = np.meshgrid(np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step))
        within = shapely.contains_xy(place, x, y)
        x, y = x[within], y[within]
    elif place.length:
        count = min(int(np.ceil(place.length / step)), 1_000_000)
        x, y = shapely.get_coordinates(place.interpolate((np.arange(count) + 0.5) / count, normalized=True)).T
    else:
        x, y = shapely.get_coordinates(place).T
    # A place on the very edge of the study area belongs to the cell inside it.
    rows, columns = np.full((2, len(x)), -1)
    for east, north in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)]:
        at = x + east * grid.cell_size / 2, y + north * grid.cell_size / 2
        found = (rows < 0) & grid.sample(terrain.open, *at, False)
        rows[found], columns[found] = (index[found] for index in grid.locate(*at))
    cells, counts = np.unique(np.array([rows, columns])[:, rows >= 0], axis=1, return_counts=True)
    return cells[0], cells[1], counts / max(counts.sum(), 1)


def _outside(label: str, place: shapely.Geometry, terrain: Terrain) -> InputError:
    where = terrain.grid.describe(place.centroid.x, place.centroid.y)
    blocked = " or on an obstacle" if terrain.obstacles is not None else ""
    return InputError(
        f"{label}: {where} lies outside the study area{blocked}. Move it onto open ground inside."
    )


def _entry(place: shapely.Geometry, terrain: Terrain) -> tuple[float, float, float]:
    """A line along the study area's edge is crossed by its water, which brings its momentum in."""
    if isinstance(place, shapely.LineString):
        size = terrain.grid.cell_size
        points, normals = frame(place, np.linspace(0.05, 0.95, 19) * place.length, size)
        strips = (points + size * normals).T, (points - size * normals).T
        left, right = (terrain.grid.sample(terrain.inside, x, y, False) for x, y in strips)
        if abs(lead := left.mean() - right.mean()) > 0.5:
            east, north = np.sign(lead) * normals.mean(axis=0)
            return place.length, east, north
    return 0, 0, 0


def _inflow(inflow: Inflow, terrain: Terrain, label: str) -> Source:
    rows, columns, shares = _cells_under(inflow.place, terrain)
    if not len(rows):
        raise _outside(f"{label}, {inflow.name}", inflow.place, terrain)
    return Source(inflow.name, rows, columns, shares, inflow.discharge, _entry(inflow.place, terrain))


def _pump(name: str, walls: list[Wall], inputs: Inputs, label: str, diagnostics: Diagnostics) -> Source:
    pump = inputs.pumps.set_index("id", drop=False).loc[name]
    if (intake := pump_intake(pump, walls, inputs, diagnostics)) is None:
        raise _outside(f'{label}, pump "{name}"', pump["geometry"], inputs.terrain)
    rows, columns = np.array([intake.row]), np.array([intake.column])
    return Source(f"pump {name}", rows, columns, -np.ones(1), Series.constant(pump["capacity"]))


def _edge(edge: Edge, terrain: Terrain, label: str) -> Boundary:
    boundary_cells = cells_along_edge(terrain.grid, terrain.inside, edge.side, edge.line)
    if not terrain.open[boundary_cells.row, boundary_cells.column].any():
        remedy = "Draw it within a cell of the edge, or name a side."
        raise InputError(f"{label}, {edge.name}: it does not run along the edge of the study area. {remedy}")
    return Boundary(edge.name, boundary_cells, edge.outside_level)


def _check_unwalled(
    edge: Boundary, walls: list[Wall], inputs: Inputs, label: str, diagnostics: Diagnostics
) -> None:
    """An open edge feeds its cells directly, so a reach on it or beyond it holds nothing back."""
    grid, boundary_cells = inputs.terrain.grid, edge.boundary_cells
    centres = np.column_stack(grid.centres(boundary_cells.row, boundary_cells.column))
    beyond = centres - max(REACH_INLAND, grid.cell_size) * np.column_stack(
        [boundary_cells.east, boundary_cells.north]
    )
    paths = shapely.linestrings(np.stack([centres, beyond], axis=1))
    for wall in walls:
        if wall.reach and shapely.intersects(wall.line, paths).sum() > 2:
            diagnostics.warn(
                f'{label}, {edge.name}: its water passes reach "{wall.reach}" as if it were not there. To '
                "have the crest hold it, list the reach under overtopping instead."
            )


def _check_level(boundary: Boundary, label: str, diagnostics: Diagnostics) -> None:
    wall = boundary.wall or (boundary.opening and boundary.opening.wall)
    if wall and boundary.level and (over := boundary.level.values.max() - wall.crests.max()) > FAR_OVER:
        diagnostics.warn(
            f"{label}, {boundary.name}: the outside level stands {over:.1f} m above the crest of "
            f'"{wall.reach}". '
            "Check that it is not in feet, or on another datum."
        )


def _check_apart(openings: list[Opening], label: str) -> None:
    for number, one in enumerate(openings):
        for other in openings[:number]:
            widths = one.gap.width + other.gap.width
            shared = overlap(one.taken, one.gap.width, other.taken, other.gap.width)
            if one.wall is None and other.wall is None:
                shared = widths / 2 - one.point.distance(other.point)
            if shared > 0.01 * widths:
                fault = f"{other.gap.name} and {one.gap.name} overlap, which would count their flow twice"
                raise InputError(f"{label}: {fault}. Move them apart, or make them one.")


def place_gauges(inputs: Inputs, diagnostics: Diagnostics) -> dict[str, tuple[int, int]]:
    found = {}
    for name, point in zip(inputs.gauges["id"], inputs.gauges.geometry, strict=True):
        rows, columns, _ = _cells_under(point, inputs.terrain)
        if len(rows):
            found[name] = int(rows[0]), int(columns[0])
        else:
            fault = _outside(f'gauge "{name}"', point, inputs.terrain)
            diagnostics.warn(f"{fault} It was left out.")
    return found


def plan_simulation(
    water: Simulation, defenses: Defenses, inputs: Inputs, label: str, diagnostics: Diagnostics
) -> FloodPlan:
    """Place a scenario's breaches, gates, inflows, pumps and edges. Faults go to the diagnostics."""
    terrain = inputs.terrain
    walls = defenses.walls
    plan = FloodPlan(water, walls, [], [], [], {})
    for gap in water.gaps:
        with diagnostics.collecting():
            plan.openings.append(opening := place_opening(gap, defenses, inputs, label, diagnostics))
            if opening.boundary_cells is not None:
                plan.boundaries.append(Boundary(gap.name, opening.boundary_cells, gap.outside_level, opening))
    for over in water.overtopping:
        with diagnostics.collecting():
            plan.boundaries.extend(
                overtopped_crests(over, water.overtopping, defenses, inputs, label, diagnostics)
            )
    for edge in water.edges:
        with diagnostics.collecting():
            plan.boundaries.append(_edge(edge, terrain, label))
            _check_unwalled(plan.boundaries[-1], walls, inputs, label, diagnostics)
    for inflow in water.inflows:
        with diagnostics.collecting():
            plan.sources.append(_inflow(inflow, terrain, label))
    for name in water.pumps:
        with diagnostics.collecting():
            plan.sources.append(_pump(name, walls, inputs, label, diagnostics))
    with diagnostics.collecting():
        _check_apart(plan.openings, label)
    for boundary in plan.boundaries:
        _check_level(boundary, label, diagnostics)
    overtopped = {over.reach for over in water.overtopping}
    for opening in plan.openings:
        wall, level = opening.wall, opening.gap.outside_level
        if (
            wall
            and level
            and overtopped.isdisjoint(wall.reaches)
            and level.values.max() > np.median(wall.crests) + 0.01
        ):
            diagnostics.warn(
                f"{label}, {opening.gap.name}: the outside level, {level.values.max():.2f} m, tops reach "
                f'"{wall.reach}", '
                "but water enters by the gap alone. To let it over the crest too, list the reach under "
                "overtopping."
            )
    return replace(plan, gauges=place_gauges(inputs, diagnostics))
