"""The record of functions that describes a kind of source of hazard, and what those functions return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.workers import Workers
from georisk.formats.files import Files
from georisk.hazard.curve_sources import CurveSource
from georisk.hazard.future import FutureChange
from georisk.hazard.rivers import Spills
from georisk.hazard.storm_sets import raised
from georisk.inputs.model import Inputs
from georisk.inputs.storms import StormSet
from georisk.study.consequences import UncertaintySpec

SURGE_ERROR_MARGIN = 4.0  # m, which is more than the tide and the other terms of the surge error can add


@dataclass(frozen=True)
class SourcePlan:
    """All of one source that can be read and checked before any surge is computed."""

    name: str  # the cause, in the results
    details: Any = None  # what the source's own functions need later, such as its fit
    storms: StormSet | None = None  # None if it has none, or if only a run gives them
    # By reach, in m: the lowest level from which its hydrographs rise, before any future change.
    still_water: FloatArray | float = np.nan
    # By reach, in m: a level that the storms of its run will not pass, or NaN where they load nothing.
    run_ceiling: FloatArray | None = None
    curve: CurveSource | None = None  # the frequency curve for whose classes the storms stand
    spills: Spills | None = None  # onto assets

    @classmethod
    def of_storms(cls, name: str, storms: StormSet, rise: float, details: Any = None) -> "SourcePlan":
        """A source whose storms are known at once. They are raised by `rise` m, to the year of the study."""
        storms = raised(storms, rise)
        return cls(name, details, storms, _lowest_still_water(storms, rise))

    @classmethod
    def of_curve(cls, curve: CurveSource, inputs: Inputs, details: Any = None) -> "SourcePlan":
        """A source with a storm for each class of a frequency curve."""
        storms = curve.storms(inputs)
        return cls(curve.spec.name, details, storms, _lowest_still_water(storms, curve.rise), curve=curve)

    def loads(self, reach: int) -> bool:
        """Whether any of its storms gives a level to the reach in this row."""
        if self.storms:
            return bool(np.isfinite(self.storms.peaks[:, reach]).any())
        return self.run_ceiling is not None and bool(np.isfinite(self.run_ceiling[reach]))

    def ceiling(self, reach_count: int) -> FloatArray:
        """By reach, a level in m that none of its storms passes, or NaN where none loads the reach."""
        storms = self.storms
        if storms is None:
            return np.full(reach_count, np.nan) if self.run_ceiling is None else self.run_ceiling
        # The surge error's factor can double the rise above still water.
        added_rise = storms.has_surge_error[:, None] * np.maximum(storms.peaks - storms.still, 0)
        return np.fmax.reduce(storms.peaks + added_rise + SURGE_ERROR_MARGIN)


def _lowest_still_water(storms: StormSet, rise: float) -> FloatArray:
    """By reach, the lowest level from which a hydrograph rose before the storms were raised by `rise`."""
    is_rising = storms.peaks > storms.still
    return np.fmin.reduce(np.where(is_rising, storms.still - rise, np.nan))


class SourceRun(Protocol):
    """What a source's run returns. It may hold more, for the source's facts and figures."""

    @property
    def storms(self) -> StormSet: ...


class RandomDraws(Protocol):
    """The part of the risk's Latin hypercube that a source needs. Each name has a stream of its own."""

    @property
    def count(self) -> int: ...

    def normal(self, source: str, part: str = "") -> FloatArray: ...

    def choice(self, source: str, weights: ArrayLike) -> IntArray | None: ...


class SourceAssumptions(NamedTuple):
    """A source's own sentences, and what its storms bring, for the sentences that all sources share."""

    sentences: tuple[str, ...] = ()
    takes_surge_error: bool = False  # unless the study turns it off
    has_rain: bool = False
    has_waves: bool = False


Progress = Callable[[float], None]  # It is called with the share that is done.


@dataclass(frozen=True)
class HazardSource:
    """One kind of source. Below, `spec` is one table under its key, and `details` are its plan's."""

    key: str  # of `HazardSpec`
    # Reads and checks a source, from (spec, the future's change, inputs, files).
    plan: Callable[[Any, FutureChange, Inputs, Files], SourcePlan]
    # Computes storms that take too long for the plan, from (details, inputs, workers, progress, diagnostics).
    run: Callable[[Any, Inputs, Workers, Progress, Diagnostics], SourceRun] | None = None
    # What its storms assume, from (spec, inputs). What rests on its data is said by `plan`, as it reads them.
    assumptions: Callable[[Any, Inputs], SourceAssumptions] | None = None
    # Its facts for the summary, from (its plan, its run or None). They follow the storms' count and rate.
    describe: Callable[[SourcePlan, Any], dict[str, Any]] | None = None
    # Factors [sample, storm] on its uncertain rates, from (details, uncertainty, draws). A source with a
    # `curve` needs none, since the curve's alternatives are sampled.
    rate_factors: Callable[[Any, UncertaintySpec, RandomDraws], FloatArray] | None = None
