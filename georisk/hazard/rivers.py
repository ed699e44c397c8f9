"""A flashy river, from the statistics of its rainfall (Compton et al. 2009, chapters 3 and 5)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from georisk.core.arrays import FloatArray, IntArray
from georisk.formats.files import Files
from georisk.hazard.classes import Classes
from georisk.hazard.frequency import (
    PERIODS,
    VARIATES,
    FrequencyCurve,
    along,
    gumbel_depths,
    variate,
    with_standard_error,
)
from georisk.inputs.curves import read_runoff
from georisk.study.distributions import Uncertain, quantiles
from georisk.study.hazard import RiverSpec

SPILL_CLASSES = 800  # A spill rises so steeply with the flow that it needs fine ones.
LONGEST_PERIOD = 1_000_000


def total_probability(failing: Callable[[FloatArray], FloatArray]) -> float:
    """The annual chance of failure, from that given each return period (Compton et al. 2009, eq. 3.3)."""
    periods = np.arange(1.0, LONGEST_PERIOD + 1)
    weights = 1 / (periods * (periods + 1))
    weights[-1] = 1 / LONGEST_PERIOD  # The last stands for all that are longer.
    return float(failing(periods) @ weights)


@dataclass(frozen=True)
class River:
    spec: RiverSpec
    discharge: FrequencyCurve
    table: pd.DataFrame  # rain and discharge by return period


@dataclass(frozen=True)
class Spills:
    """How a river passes its critical discharge."""

    classes: Classes
    critical: float

    def _chance(self, flow: FloatArray) -> FloatArray:
        critical = self.critical
        return critical.law.cdf(flow) if isinstance(critical, Uncertain) else 1.0 * (flow > critical)

    @cached_property
    def chances(self) -> FloatArray:
        """Given each class of the discharge."""
        chances = self._chance(self.classes.values)
        return np.where(chances > 1e-9, chances, 0)

    @cached_property
    def total_probability(self) -> float:
        chances = self._chance(self.classes.curve.values)
        return total_probability(lambda periods: np.interp(variate(periods), VARIATES, chances))

    def overflow(self, classes: IntArray, shares: FloatArray) -> FloatArray:
        """[class, share]: the discharge less the critical, in a spill (Compton et al. 2009, eq. 5.3)."""
        known = ndtr(np.linspace(-8, 6, 2000))
        critical = np.interp(np.outer(self.chances[classes], shares), known, quantiles(self.critical, known))
        return np.maximum(self.classes.values[classes, None] - critical, 1e-9)


def build_river(spec: RiverSpec, files: Files) -> River:
    file, given = files.open(spec.runoff, f'river "{spec.name}", runoff'), spec.rainfall
    rain, discharge = read_runoff(file, spec.basins)
    moments = given.mean, given.deviation, given.years, given.fit == "finite-sample"
    depths, errors = gumbel_depths(variate(PERIODS), *moments)
    if depths[-1] > rain[-1]:
        file.warn(
            f"ends at {1000 * rain[-1]:.0f} mm, under the 10,000-year rain of "
            f"{1000 * depths[-1]:.0f} mm. Beyond "
            "that its last slope is used. Add rows if you can."
        )
    curve = with_standard_error(*gumbel_depths(VARIATES, *moments))
    curve = curve.through(lambda depth: np.maximum(along(depth, rain, discharge), 0))
    table = curve.table("discharge", "m3s").assign(rain_mm=1000 * depths, rain_error_mm=1000 * errors)
    return River(spec, curve, table)


def find_spills(river: River) -> Spills:
    """A class ends just at a critical discharge that is known, so that none spills only in part."""
    critical = river.spec.critical_discharge or 0.0
    cuts = [] if isinstance(critical, Uncertain) else [np.interp(critical, river.discharge.values, VARIATES)]
    return Spills(Classes.of(river.discharge, SPILL_CLASSES).cut(cuts), critical)
