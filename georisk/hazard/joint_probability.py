"""A set of hurricanes, and the rate that each stands for by the joint-probability method (IPET 2006).

A table of storms has a column for each of PARAMETERS, in the units of `Hurricane`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr, ndtri

from georisk.core.arrays import BoolArray, FloatArray
from georisk.hazard.climate import Climate
from georisk.hazard.landfalls import WEAKEST
from georisk.hazard.wind import StormSite, median_holland_b, median_radius, relative_heading
from georisk.study.hurricanes import ClimateSpec, PlanSpec

# In the order in which they divide the probability among the storms.
PARAMETERS = ["heading", "offset", "deficit", "speed", "radius", "holland_b"]
REGION = (-150e3, 130e3)  # m across the track that IPET's plans cover
LOWEST_HOLLAND_B = 0.5
SCATTERED_HOLLAND_B = 0.05  # a standard deviation that is more than rounding
DECIMALS = 6  # to which two values of a parameter must agree to be one
LEAST_COSINE = 0.5  # of a heading, so that an oblique track counts at most twice


def planned_storms(plans: list[PlanSpec], spec: ClimateSpec, site: StormSite) -> pd.DataFrame:
    """The storms of some full factorials, each once.

    A plan gives the radius R and Holland's B as quantiles. With z the standard normal value of a quantile,
    R = R_median exp(σ_R z) and B = B_median + σ_B z, where the σ are the climate's scatters.
    """
    factorials = [
        pd.MultiIndex.from_product([getattr(plan, name) for name in PARAMETERS], names=PARAMETERS).to_frame()
        for plan in plans
    ]
    storms = pd.concat(factorials).drop_duplicates(ignore_index=True)
    storms["heading"] += site.inland
    radius_factors = np.exp(spec.radius_scatter * ndtri(storms["radius"]))
    storms["radius"] = median_radius(storms["deficit"], site.latitude) * radius_factors
    b_departures = spec.holland_b_scatter * ndtri(storms["holland_b"])
    b_medians = median_holland_b(storms["deficit"], storms["radius"])
    storms["holland_b"] = np.maximum(b_medians + b_departures, LOWEST_HOLLAND_B)
    return storms.assign(storm=(storms.index + 1).astype(str))


def _holland_b_departures(storms: pd.DataFrame) -> pd.Series:
    return storms["holland_b"] - median_holland_b(storms["deficit"], storms["radius"])


def varies_holland_b(storms: pd.DataFrame, planned: bool) -> BoolArray:
    """For each storm, whether the set itself holds the scatter of Holland's B.

    It does where another storm differs in B alone. A table in which every storm differs from the others holds
    it if its B is neither one value nor the median for each storm's deficit and radius.
    """
    other_parameters = [storms[name].round(DECIMALS) for name in PARAMETERS if name != "holland_b"]
    b_counts = storms["holland_b"].round(DECIMALS).groupby(other_parameters).transform("nunique")
    is_varied = b_counts.to_numpy() > 1
    if planned or is_varied.any():
        return is_varied
    scatter = min(storms["holland_b"].std(ddof=0), _holland_b_departures(storms).std(ddof=0))
    return np.full(len(storms), scatter > SCATTERED_HOLLAND_B)


def region_of(storms: pd.DataFrame) -> tuple[float, float]:
    """The offsets in m between which the storms stand for all hurricanes.

    They lie half a spacing beyond the outermost tracks. A lone track, or tracks known only by number, take
    IPET's region.
    """
    offsets = np.unique(storms["offset"])
    if len(offsets) == 1 or "track" in storms:
        return min(REGION[0], offsets[0]), max(REGION[1], offsets[-1])
    return 1.5 * offsets[0] - 0.5 * offsets[1], 1.5 * offsets[-1] - 0.5 * offsets[-2]


def spread_tracks(storms: pd.DataFrame) -> FloatArray:
    """Offsets in m for tracks known only by number: those of each heading lie evenly across the region."""
    ranks = storms.groupby("heading")["track"].rank(method="dense")
    track_counts = ranks.groupby(storms["heading"]).transform("max")
    shares = (ranks - 0.5) / track_counts
    return (REGION[0] + shares * (REGION[1] - REGION[0])).to_numpy()


def _cell_bounds(values: pd.DataFrame) -> dict[str, FloatArray]:
    """By parameter, [(low, high), storm]: the midpoints to the neighbouring values, or ±∞ at the ends.

    A storm's neighbours are among the storms that agree with it in all the earlier parameters.
    """
    values = values.assign(whole_set=0)  # The first parameter has no earlier one to group by.
    bounds = {}
    for number, name in enumerate(PARAMETERS):
        earlier = ["whole_set", *PARAMETERS[:number]]
        distinct = values[[*earlier, name]].drop_duplicates().sort_values(name)
        neighbours = distinct.groupby(earlier)[name]
        distinct["low"] = ((neighbours.shift(1) + distinct[name]) / 2).fillna(-np.inf)
        distinct["high"] = ((neighbours.shift(-1) + distinct[name]) / 2).fillna(np.inf)
        bounds[name] = values.merge(distinct, "left")[["low", "high"]].to_numpy().T
    return bounds


@dataclass(frozen=True)
class JointProbability:
    """Each storm stands for the hurricanes in its cell, which reaches halfway to its neighbours.

    That is the rule of IPET (2006, "Determination of Hurricane Frequencies"). IPET treats the radius in
    another way, in an appendix that was not available. We use the same rule for it, and for Holland's B.
    """

    climate: Climate
    spec: ClimateSpec
    region: tuple[float, float]  # the lowest and the highest offset, in m
    # By parameter, [(low, high), storm]. Headings count from inland. The radius and B are in standard
    # deviations from their medians.
    cells: dict[str, FloatArray]
    storms_in_cell: FloatArray  # by storm: how many share its cell, and so its rate

    @classmethod
    def of(
        cls,
        storms: pd.DataFrame,
        climate: Climate,
        spec: ClimateSpec,
        site: StormSite,
        region: tuple[float, float],
    ) -> "JointProbability":
        """Divides all the hurricanes that pass through the region among these storms."""
        radius_ratios = storms["radius"] / median_radius(storms["deficit"], site.latitude)
        values = storms[PARAMETERS].assign(
            heading=relative_heading(storms["heading"], site.inland),
            radius=np.log(radius_ratios) / spec.radius_scatter,
            holland_b=_holland_b_departures(storms) / spec.holland_b_scatter,
        )
        values = values.round(DECIMALS)
        storms_in_cell = values.groupby(PARAMETERS).transform("size").to_numpy()
        return cls(climate, spec, region, _cell_bounds(values), storms_in_cell)

    def _rate_below_heading(self, headings: FloatArray) -> FloatArray:
        """Hurricanes a year on a metre across their track, with a heading below each of these.

        That is λ ∫ dF(θ) / cos θ, for λ landfalls a year on a metre of coast and headings θ distributed as F.
        Oblique tracks land further apart than they run, so they count for more, though at most twice. This
        weighting is our own.
        """
        shares = np.linspace(1e-9, 1 - 1e-9, 2001)
        cosines = np.cos(np.radians(self.climate.heading.ppf(shares)))
        integrals = cumulative_trapezoid(1 / np.maximum(cosines, LEAST_COSINE), shares, initial=0)
        return self.climate.rate * np.interp(self.climate.heading.cdf(headings), shares, integrals)

    @property
    def regional_rate(self) -> float:
        """The hurricanes a year whose track passes through the region."""
        return float(self._rate_below_heading(np.array(np.inf))) * (self.region[1] - self.region[0])

    def deficit_shares(self, distribution: Any) -> FloatArray:
        """By storm, the chance that a hurricane's deficit is in its cell, under a scipy distribution.

        It is (S(low) − S(high)) / S(25 mb), where S is the chance of a greater deficit, and low and high are
        the cell's bounds over the climate's factor `stronger`.
        """
        low, high = np.maximum(self.cells["deficit"] / self.climate.stronger, WEAKEST)
        return (distribution.sf(low) - distribution.sf(high)) / distribution.sf(WEAKEST)

    def radius_shares(self, shift: FloatArray | float = 0.0) -> FloatArray:
        """By storm, the chance of its cell of the radius, with the median `shift` standard deviations up."""
        low, high = self.cells["radius"]
        return ndtr(high - shift) - ndtr(low - shift)

    @property
    def rates(self) -> FloatArray:
        """Each storm's rate a year: (rate of its headings) × (width of its offsets) × P(V) P(B) P(ΔP) P(R).

        Each P is the chance of the storm's cell of the speed, Holland's B, the deficit or the radius. The
        product is that of IPET (2006, appendix 11, eq. 3), with B added. Storms in one cell share its rate
        equally.
        """
        cumulative = [
            self._rate_below_heading(self.cells["heading"]),
            np.clip(self.cells["offset"], *self.region),
            self.climate.speed.cdf(self.cells["speed"]),
            ndtr(self.cells["holland_b"]),
        ]
        rates = np.prod([high - low for low, high in cumulative], axis=0) / self.storms_in_cell
        return rates * self.deficit_shares(self.climate.deficit) * self.radius_shares()
