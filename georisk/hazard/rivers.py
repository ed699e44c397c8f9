"""A river with flash floods, from the statistics of its rainfall (Compton et al. 2009, chapters 3 and 5)."""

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
    extrapolate_linearly,
    gumbel_depths,
    variate,
    with_standard_error,
)
from georisk.inputs.curves import read_runoff
from georisk.study.curve_sources import RiverSpec
from georisk.study.distributions import Uncertain, quantiles

SPILL_CLASSES = 800  # A spill rises so steeply with the flow that it needs fine ones.
LONGEST_PERIOD = 1_000_000  # years
LEAST_CHANCE = 1e-9  # of a spill, under which a class is taken never to spill
LEAST_OVERFLOW = 1e-9  # m³/s, so that every spill has some water


def total_probability(failing: Callable[[FloatArray], FloatArray]) -> float:
    """The chance of failure in a year, by total probability (Compton et al. 2009, eq. 3.3).

        P = Σ P(failure | T) (1 / T − 1 / (T + 1)),  over T = 1, 2, 3, ... years

    `failing` gives the chance of failure in the flood of each return period T.
    """
    periods = np.arange(1.0, LONGEST_PERIOD + 1)
    weights = 1 / (periods * (periods + 1))
    weights[-1] = 1 / LONGEST_PERIOD  # The last stands for all that are longer.
    return float(failing(periods) @ weights)


@dataclass(frozen=True)
class River:
    """A river's frequency curve of peak discharge, in m³/s."""

    spec: RiverSpec
    discharge: FrequencyCurve
    table: pd.DataFrame  # rain and discharge by return period


@dataclass(frozen=True)
class Spills:
    """How a river passes its critical discharge."""

    classes: Classes  # of the discharge
    critical: float  # m³/s, which may be a distribution

    def _spill_chance(self, discharges: FloatArray) -> FloatArray:
        if isinstance(self.critical, Uncertain):
            return self.critical.law.cdf(discharges)
        return (discharges > self.critical).astype(float)

    @cached_property
    def chances(self) -> FloatArray:
        """The chance of a spill, given each class of the discharge."""
        chances = self._spill_chance(self.classes.values)
        return np.where(chances > LEAST_CHANCE, chances, 0)

    @cached_property
    def total_probability(self) -> float:
        """The chance of a spill in a year, summed over whole return periods as the paper does."""
        chances = self._spill_chance(self.classes.curve.values)
        return total_probability(lambda periods: np.interp(variate(periods), VARIATES, chances))

    def overflow(self, classes: IntArray, shares: FloatArray) -> FloatArray:
        """[class, share]: the overflow Q − Q_critical in m³/s, given a spill (Compton et al. 2009, eq. 5.3).

        The paper prints the sign reversed. Given a spill, the critical discharge is under Q, and `shares`
        are quantiles of that part of its distribution.
        """
        # Interpolating in a table of quantiles saves inverting the distribution for each class and share.
        tabled_chances = ndtr(np.linspace(-8, 6, 2000))
        tabled_discharges = quantiles(self.critical, tabled_chances)
        critical = np.interp(np.outer(self.chances[classes], shares), tabled_chances, tabled_discharges)
        return np.maximum(self.classes.values[classes, None] - critical, LEAST_OVERFLOW)


def build_river(spec: RiverSpec, files: Files) -> River:
    """Fits Gumbel's distribution to the rainfall, and turns it into discharge by the table of runoff."""
    file = files.open(spec.runoff, f'river "{spec.name}", runoff')
    tabled_rain, tabled_discharge = read_runoff(file, spec.basins)
    rainfall = spec.rainfall
    is_finite_sample = rainfall.fit == "finite-sample"

    def rain_at(variates: FloatArray) -> tuple[FloatArray, FloatArray]:
        return gumbel_depths(variates, rainfall.mean, rainfall.deviation, rainfall.years, is_finite_sample)

    def runoff(depths: FloatArray) -> FloatArray:
        return np.maximum(extrapolate_linearly(depths, tabled_rain, tabled_discharge), 0)

    depths, errors = rain_at(variate(PERIODS))
    if depths[-1] > tabled_rain[-1]:
        file.warn(
            f"ends at {1000 * tabled_rain[-1]:.0f} mm, under the 10,000-year rain of {1000 * depths[-1]:.0f} "
            "mm. Beyond that its last slope is used. Add rows if you can."
        )
    discharge = with_standard_error(*rain_at(VARIATES)).through(runoff)
    table = discharge.table("discharge", "m3s").assign(rain_mm=1000 * depths, rain_error_mm=1000 * errors)
    return River(spec, discharge, table)


def find_spills(river: River) -> Spills:
    """Cuts a river's discharge into classes, for its spills."""
    critical = river.spec.critical_discharge or 0.0
    cuts = []
    if not isinstance(critical, Uncertain):
        # A class ends just at a critical discharge that is known, so that none spills only in part.
        cuts.append(np.interp(critical, river.discharge.values, VARIATES))
    return Spills(Classes.of(river.discharge, SPILL_CLASSES).cut(cuts), critical)
