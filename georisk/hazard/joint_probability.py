"""A set of hurricanes, and the rate that each stands for by the joint-probability method (IPET 2006)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr, ndtri

from georisk.core.arrays import BoolArray, FloatArray
from georisk.hazard.climate import WEAKEST, Climate
from georisk.hazard.wind import StormSite, median_holland_b, median_radius
from georisk.study.hazard import ClimateSpec, PlanSpec

# In the order in which they part the storms.
PARAMETERS = ["heading", "offset", "deficit", "speed", "radius", "holland_b"]
REGION = (-150e3, 130e3)  # m across the track that IPET's plans cover
_SCATTERED = 0.05  # a standard deviation of B that is more than rounding


def planned_storms(plans: list[PlanSpec], spec: ClimateSpec, site: StormSite) -> pd.DataFrame:
    factorials = [
        pd.MultiIndex.from_product([getattr(plan, name) for name in PARAMETERS], names=PARAMETERS)
        for plan in plans
    ]
    storms = pd.concat([factorial.to_frame() for factorial in factorials]).drop_duplicates(ignore_index=True)
    storms["heading"] += site.inland
    storms["radius"] = median_radius(storms["deficit"], site.latitude) * np.exp(
        spec.radius_scatter * ndtri(storms["radius"])
    )
    scatter = spec.holland_b_scatter * ndtri(storms["holland_b"])
    storms["holland_b"] = np.maximum(median_holland_b(storms["deficit"], storms["radius"]) + scatter, 0.5)
    return storms.assign(storm=(storms.index + 1).astype(str))


def varies_holland_b(storms: pd.DataFrame, planned: bool) -> BoolArray:
    """For each storm, whether the set itself holds the scatter of Holland's B.

    It does where another storm differs in B alone. A table in which every storm differs from the others holds
    it if its B is neither one value nor the median for each storm's deficit and radius.
    """
    others = [storms[name].round(6) for name in PARAMETERS if name != "holland_b"]
    varied = storms["holland_b"].round(6).groupby(others).transform("nunique").to_numpy() > 1
    if planned or varied.any():
        return varied
    departures = storms["holland_b"] - median_holland_b(storms["deficit"], storms["radius"])
    return np.full(len(storms), min(storms["holland_b"].std(ddof=0), departures.std(ddof=0)) > _SCATTERED)


def region_of(storms: pd.DataFrame) -> tuple[float, float]:
    """Half a spacing beyond the outermost tracks, if they are placed."""
    levels = np.unique(storms["offset"])
    if len(levels) == 1 or "track" in storms:
        return min(REGION[0], levels[0]), max(REGION[1], levels[-1])
    return 1.5 * levels[0] - 0.5 * levels[1], 1.5 * levels[-1] - 0.5 * levels[-2]


def spread_tracks(storms: pd.DataFrame) -> FloatArray:
    """Offsets for tracks known only by number: those of each heading lie evenly across the region."""
    ranks = storms.groupby("heading")["track"].rank(method="dense")
    shares = (ranks - 0.5) / ranks.groupby(storms["heading"]).transform("max")
    return (REGION[0] + shares * (REGION[1] - REGION[0])).to_numpy()


def _cells(levels: pd.DataFrame) -> dict[str, FloatArray]:
    """For each parameter, the midpoints to its neighbours among the storms alike in all before it."""
    cells, levels = {}, levels.assign(every=0)
    for number, name in enumerate(PARAMETERS):
        alike = ["every", *PARAMETERS[:number]]
        distinct = levels[[*alike, name]].drop_duplicates().sort_values(name)
        neighbours = distinct.groupby(alike)[name]
        distinct["low"] = ((neighbours.shift(1) + distinct[name]) / 2).fillna(-np.inf)
        distinct["high"] = ((neighbours.shift(-1) + distinct[name]) / 2).fillna(np.inf)
        cells[name] = levels.merge(distinct, "left")[["low", "high"]].to_numpy().T
    return cells


@dataclass(frozen=True)
class JointProbability:
    climate: Climate
    spec: ClimateSpec
    region: tuple[float, float]
    cells: dict[str, FloatArray]  # the radius's and B's are in standard deviations from their medians
    twins: FloatArray  # how many storms share each cell

    @classmethod
    def of(
        cls,
        storms: pd.DataFrame,
        climate: Climate,
        spec: ClimateSpec,
        site: StormSite,
        region: tuple[float, float],
    ) -> "JointProbability":
        levels = (
            storms[PARAMETERS]
            .assign(
                heading=(storms["heading"] - site.inland + 180) % 360 - 180,
                radius=np.log(storms["radius"] / median_radius(storms["deficit"], site.latitude))
                / spec.radius_scatter,
                holland_b=(storms["holland_b"] - median_holland_b(storms["deficit"], storms["radius"]))
                / spec.holland_b_scatter,
            )
            .round(6)
        )
        return cls(
            climate, spec, region, _cells(levels), levels.groupby(PARAMETERS).transform("size").to_numpy()
        )

    def _passing(self, headings: FloatArray) -> FloatArray:
        """Storms a year on a metre across their track, with a heading below each of these.

        Oblique tracks land further apart than they run, so they count for more, though at most twice.
        """
        shares = np.linspace(1e-9, 1 - 1e-9, 2001)
        crowding = 1 / np.maximum(np.cos(np.radians(self.climate.heading.ppf(shares))), 0.5)
        summed = cumulative_trapezoid(crowding, shares, initial=0)
        return self.climate.rate * np.interp(self.climate.heading.cdf(headings), shares, summed)

    @property
    def regional_rate(self) -> float:
        """Of all hurricanes whose track passes through the region."""
        return float(self._passing(np.array(np.inf))) * (self.region[1] - self.region[0])

    def deficit_shares(self, law: Any) -> FloatArray:
        low, high = np.maximum(self.cells["deficit"] / self.climate.stronger, WEAKEST)
        return (law.sf(low) - law.sf(high)) / law.sf(WEAKEST)

    def radius_shares(self, shift: FloatArray | float = 0.0) -> FloatArray:
        return ndtr(self.cells["radius"][1] - shift) - ndtr(self.cells["radius"][0] - shift)

    @property
    def rates(self) -> FloatArray:
        ends = [
            self._passing(self.cells["heading"]),
            np.clip(self.cells["offset"], *self.region),
            self.climate.speed.cdf(self.cells["speed"]),
            ndtr(self.cells["holland_b"]),
        ]
        others = np.prod([high - low for low, high in ends], axis=0) / self.twins
        return others * self.deficit_shares(self.climate.deficit) * self.radius_shares()
