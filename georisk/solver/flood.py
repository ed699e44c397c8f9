"""A flood's maps and records, whether they come from the solver, a level pool or another model."""

from dataclasses import dataclass, field

import pandas as pd

from georisk.core.arrays import FloatArray


@dataclass(frozen=True)
class SolverRun:
    """How a run of the 2D solver went.

    Attributes:
        cell_size: The side of the solver's cells, in m.
        courant: The Courant number that was used. It is less than the one asked for if the run was redone.
        simulated: The time that was simulated, in s. It is less than the duration if the flood settled.
        steps: The number of time steps.
        cell_updates: The number of cells that were updated, summed over the steps.
        seconds: The wall-clock time spent in the time loop, in s.
        entered: The volume that entered, with the water that stood there at the start, in m³.
        left: The volume that left by pumps, crests, breaches and open edges, in m³.
    """

    cell_size: float
    courant: float
    simulated: float
    steps: int
    cell_updates: int
    seconds: float
    entered: float
    left: float


@dataclass(frozen=True, kw_only=True)
class Flood:
    """The maps and records of one flood, in SI units.

    Each map is an array on the DEM's cells, with north up. It is NaN outside the study area and, unless it
    says otherwise below, 0 on dry land. A map that the flood's source cannot give is None: a level pool has
    only a depth.

    Attributes:
        depth: The greatest depth, in m. The solver counts less than 0.01 m as dry.
        volume: The water that stands at the end, in m³.
        velocity: The greatest speed, in m/s.
        depth_velocity: The greatest product of depth and speed, in m²/s. For an imported flood it is the
            product of the two maps.
        rise_rate: The mean rate of rise over the first 1.5 m of depth, in m/s.
        arrival_time: The time until the depth is 0.01 m, in s. It is NaN on dry land.
        final_depth: The depth at the end of the run, in m.
        mass_error: The water that the solver lost or made, as a share of the water that entered.
        hydrographs: The flow at each breach, crest, edge, inflow and pump, with a row for each place and
            time. The columns are `place`, `time_h` (hours), `discharge_m3s` (m³/s, positive into the study
            area) and `outside_level_m` (m, NaN where there is none).
        gauges: The water at each gauge, with a row for each gauge and time. The columns are `gauge`, `time_h`
            (hours), `level_m` (m, NaN while dry), `depth_m` (m) and `speed_ms` (m/s).
        run: The solver's cell size, steps and volumes, or None if the solver did not make the flood.
        warnings: Sentences on what may be wrong, such as a run that had to be redone with a shorter step.
        opening_times: For each breach and gate, the time in s at which it began to open, or None if it never
            did.
    """

    depth: FloatArray
    volume: float
    velocity: FloatArray | None = None
    depth_velocity: FloatArray | None = None
    rise_rate: FloatArray | None = None
    arrival_time: FloatArray | None = None
    final_depth: FloatArray | None = None
    mass_error: float | None = None
    hydrographs: pd.DataFrame = field(default_factory=pd.DataFrame)
    gauges: pd.DataFrame = field(default_factory=pd.DataFrame)
    run: SolverRun | None = None
    warnings: list[str] = field(default_factory=list)
    opening_times: list[float | None] = field(default_factory=list)
