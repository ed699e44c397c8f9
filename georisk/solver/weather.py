"""Wind, air pressure and the earth's turning, which drive a surge, and the open sea at the grid's edge."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from georisk.core.arrays import FloatArray, inlined, inner_kernel
from georisk.core.constants import GRAVITY
from georisk.solver.faces import (
    NORTH,
    WEST,
    FaceBlock,
    cell_ahead,
    cell_behind,
    load_face,
    store_face,
    transverse_velocity,
)
from georisk.solver.lanes import WIDTH, load, maximum, store
from georisk.solver.layout import (
    DEPTH,
    EDGE_CELERITY,
    LEVEL,
    PENDING,
    REST_LEVEL,
    STRESS,
    VELOCITY,
    WEATHER_CHANGE,
    WEATHER_FIELDS,
    Mesh,
    Step,
)
from georisk.solver.mesh import Placement
from georisk.solver.problem import Problem

WATER_DENSITY = 1025.0  # kg/m³, of the sea
SHALLOWEST = 1.0  # m; the wind drives thinner water no faster than it does this depth


@dataclass(frozen=True)
class SeaWeather:
    """The air over a sea that is open on all four sides of its grid. It needs the DEM's own cell size.

    Places and stresses are complex numbers, east + 1j * north.
    """

    # The wind's stress in Pa and the air pressure's deficit in Pa, from (places in m, the time in s).
    stress_and_deficit: Callable[[np.ndarray, float], tuple[np.ndarray, FloatArray]]
    origin: complex  # the point of the grid from which the places count
    sea_level: float  # m, at rest
    coriolis: float  # the Coriolis parameter f in 1/s


class WeatherGrid:
    """Keeps a `SeaWeather` on the solver's cells, in the array `fields` that the kernels read."""

    def __init__(self, weather: SeaWeather, problem: Problem, mesh: Mesh, placement: Placement) -> None:
        if mesh.storage.size:
            raise ValueError("the weather cannot act on cells with subgrid tables")
        self._weather = weather
        self._datum = placement.datum
        rows, _, columns = mesh.state.shape
        self.fields = np.zeros((rows, WEATHER_FIELDS, columns), np.float32)
        self._inner_fields = placement.without_ring(self.fields)

        is_edge = np.ones(problem.ground.shape, bool)
        is_edge[1:-1, 1:-1] = False
        celerity = np.sqrt(GRAVITY * np.fmax(weather.sea_level - problem.ground, 0))
        self._inner_fields[:, EDGE_CELERITY] = np.where(is_edge, celerity, 0)[placement.window]

        window = problem.grid.window(*placement.window)
        x, y = window.centres(np.arange(window.shape[0])[:, None], np.arange(window.shape[1]))
        self._places = (x + 1j * y - weather.origin).astype(np.complex64)

    def renew(self, time: float) -> None:
        """Set the weather of a time in s on its own clock. It holds until it is next renewed.

        A pressure deficit Δp raises the sea's level at rest by Δp / (ρ g), as an inverted barometer.
        """
        stress, deficit = self._weather.stress_and_deficit(self._places, time)
        self._inner_fields[:, STRESS + WEST] = stress.real / WATER_DENSITY
        self._inner_fields[:, STRESS + NORTH] = -stress.imag / WATER_DENSITY
        sea_level = self._weather.sea_level - self._datum
        self._inner_fields[:, REST_LEVEL] = sea_level + deficit / (WATER_DENSITY * GRAVITY)


@inlined
def _accelerate(mesh: Mesh, step: Step, faces: FaceBlock, angle: float) -> None:
    """Work out the velocity in m/s that the weather adds to sixteen faces in this step.

        Δu = θ (v - θ u / 2) + Δt τ / (ρ h) + g Δt/Δx (ζ_rest,ahead - ζ_rest,behind)

    The three terms are the Coriolis force, the wind's stress τ and the air's pressure. θ = ±f Δt is the
    `angle` through which the flow turns in a step, and the term in θ² keeps an inertial circle from growing.
    """
    state = mesh.state
    weather = mesh.weather
    transverse = transverse_velocity(state, step, faces)
    turning = angle * (transverse - (0.5 * angle) * load_face(state, faces, step.old + VELOCITY))
    mean_depth = 0.5 * (cell_ahead(state, faces, DEPTH) + cell_behind(state, faces, DEPTH))
    depth = maximum(mean_depth, SHALLOWEST)
    stress_field = STRESS + faces.axis
    summed_stress = cell_ahead(weather, faces, stress_field) + cell_behind(weather, faces, stress_field)
    rest_level_rise = cell_ahead(weather, faces, REST_LEVEL) - cell_behind(weather, faces, REST_LEVEL)
    wind = (0.5 * step.seconds) * summed_stress / depth
    change = turning + wind + (GRAVITY * step.dt_over_dx) * rest_level_rise
    store_face(weather, faces, WEATHER_CHANGE, change)


@inlined
def _radiate(mesh: Mesh, step: Step, row: int, column: int) -> None:
    """Draw the cells on the open sea's edge toward the sea's level at rest.

        Δh = (ζ_rest - ζ) C / (1 + 2 C),    C = √(g h) Δt/Δx

    That is about the discharge √(g h) (ζ - ζ_rest) of a wave that leaves, so little is reflected.
    """
    state = mesh.state
    courant = step.dt_over_dx * load(mesh.weather, row, EDGE_CELERITY, column)
    shortfall = load(mesh.weather, row, REST_LEVEL, column) - load(state, row, LEVEL, column)
    pending = load(state, row, PENDING, column)
    store(state, row, PENDING, column, pending + shortfall * courant / (1.0 + 2.0 * courant))


@inner_kernel
def apply_weather(mesh: Mesh, coriolis: float, step: Step) -> None:
    """Work out this step's push on every face, and its flow across the open sea's edge."""
    for row in range(1, len(mesh.state) - 1):
        span = mesh.spans[row]
        for column in range(span.first_block * WIDTH, span.end_block * WIDTH, WIDTH):
            # The signs are the reverse of the usual ones, since the second axis points south.
            _accelerate(mesh, step, FaceBlock(row, column, WEST), -coriolis * step.seconds)
            _accelerate(mesh, step, FaceBlock(row, column, NORTH), coriolis * step.seconds)
            _radiate(mesh, step, row, column)
