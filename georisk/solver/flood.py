"""A flood, whatever made it."""

from dataclasses import dataclass, field

import pandas as pd

from georisk.core.arrays import FloatArray


@dataclass(frozen=True)
class SolverRun:
    """How a run of the solver went."""

    cell_size: float
    courant: float
    simulated: float  # s; less than the duration if the flood settled
    steps: int
    cell_updates: int
    seconds: float  # on the clock, in the time loop
    entered: float  # m³, with the water there at the start
    left: float


@dataclass(frozen=True, kw_only=True)
class Flood:
    """Maps of the largest values over a flood, in SI. They are 0 on dry land and NaN outside the study area.

    A map that the flood's source cannot give is None.
    """

    depth: FloatArray
    volume: float  # m³ standing at the end
    velocity: FloatArray | None = None
    depth_velocity: FloatArray | None = None
    rise_rate: FloatArray | None = None  # m/s, the mean over the first 1.5 m of depth
    arrival_time: FloatArray | None = None  # s until the depth is 1 cm; NaN where it never is
    final_depth: FloatArray | None = None
    mass_error: float | None = None  # over the water that entered
    hydrographs: pd.DataFrame = field(default_factory=pd.DataFrame)
    gauges: pd.DataFrame = field(default_factory=pd.DataFrame)
    run: SolverRun | None = None
    warnings: list[str] = field(default_factory=list)
    opening_times: list[float | None] = field(default_factory=list)  # s at which each gap began to open
