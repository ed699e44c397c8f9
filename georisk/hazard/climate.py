"""How often hurricanes land on a coast, and the distributions of their strength, speed and heading."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from georisk.core.arrays import FloatArray
from georisk.formats.files import Files
from georisk.hazard.landfalls import WEAKEST, find_landfalls
from georisk.inputs.tracks import read_coast, read_tracks
from georisk.study.distributions import lognormal
from georisk.study.hurricanes import ClimateSpec
from georisk.study.values import FileSpec

FEWEST_LANDFALLS = 10  # that can be fitted
SHORTEST_COAST = 10e3  # m between its ends. A shorter one is most likely a closed ring.
# Factors for the future climate (IPET 2006).
FUTURE_RATE = 1.2
FUTURE_DEFICIT = 1.03


@dataclass(frozen=True)
class Climate:
    """The statistics of hurricanes at landfall. The distributions are scipy's."""

    rate: float  # landfalls a year on a metre of straight coast
    deficit: Any  # in Pa. Only its part above WEAKEST counts.
    speed: Any  # in m/s
    heading: Any  # in degrees from `inland`
    count: int  # of the landfalls behind it
    inland: float | None = None  # the bearing from the sea to the land, in degrees
    landfalls: pd.DataFrame | None = None  # to which the deficit was fitted
    stronger: float = 1.0  # a factor on every deficit

    @property
    def hurricane_share(self) -> float:
        """The share of the deficit's distribution that lies above WEAKEST."""
        return self.deficit.sf(WEAKEST)


# The deficit and the speed are those that IPET (2006) quotes in "Hurricane Recurrence at Landfall". It gives
# a mean deficit of 32 to 38 mb, and we take the middle. It prints no rate or headings, so those are from the
# fit in docs/validation.md.
IPET = Climate(
    rate=0.058 / 100e3,
    deficit=lognormal(3500, 2100),
    speed=lognormal(6, 2.5),
    heading=stats.norm(-3, 37),
    count=77,
    inland=0.0,
)


def fit_deficits(deficits: FloatArray) -> Any:
    """The likeliest lognormal for deficits in Pa, given that only those over WEAKEST are seen.

    x = ln(ΔP / WEAKEST) is then a normal variable that is cut off at 0, and the likeliest such variable has
    the sample's mean and variance. If the cut lies a standard deviations σ above the uncut mean, those are

        mean = σ (λ − a)        variance = σ² (1 − λ (λ − a))        λ = φ(a) / (1 − Φ(a))

    So their ratio gives a, and then the mean gives σ. A table of deficits gets a fit for each row.
    """
    logs = np.log(deficits / WEAKEST)
    is_table = logs.ndim > 1
    mean = logs.mean(axis=-1, keepdims=is_table)
    deviation = logs.std(axis=-1, keepdims=is_table)

    cuts = np.linspace(-8, 3, 2000)
    inverse_mills = stats.norm.pdf(cuts) / stats.norm.sf(cuts)
    mean_excess = inverse_mills - cuts
    variation = np.sqrt(1 - inverse_mills * mean_excess) / mean_excess

    cut = np.interp(deviation / mean, variation, cuts)
    sigma = mean / np.interp(cut, cuts, mean_excess)
    return stats.lognorm(sigma, scale=WEAKEST * np.exp(-cut * sigma))


def _fit_climate(spec: ClimateSpec, files: Files) -> Climate:
    """Fits the landfalls of historical tracks, with a lognormal speed and a normal heading."""
    assert spec.tracks and spec.coast
    file = files.open(spec.tracks, "hazard.hurricanes.climate.tracks")
    tracks = read_tracks(file)
    if isinstance(spec.coast, FileSpec):
        coast = read_coast(files.open(spec.coast, "hazard.hurricanes.climate.coast"))
    else:
        coast = np.array(spec.coast)
    years = tracks["time"].dt.year
    first_year = max(spec.since, years.min())
    landfalls, inland, coast_length = find_landfalls(tracks[years >= first_year], coast, file)
    count = len(landfalls)
    if count < FEWEST_LANDFALLS or coast_length < SHORTEST_COAST:
        raise file.error(
            f"{count} hurricanes since {first_year} cross the coast, whose ends are "
            f"{coast_length / 1000:,.0f} km apart. A fit needs {FEWEST_LANDFALLS}. Give a longer, open line, "
            "as [longitude, latitude] points."
        )
    year_count = years.max() - first_year + 1
    files.diagnostics.assume(
        f"The hurricane climate is fitted to {count} landfalls in {year_count} years on "
        f"{coast_length / 1000:,.0f} km of coast, and is the same all along it. The pressures of "
        f"{(~landfalls['measured']).sum()} are estimated from their wind."
    )
    log_speeds = np.log(landfalls["speed"])
    return Climate(
        rate=count / year_count / coast_length,
        deficit=fit_deficits(landfalls["deficit"].to_numpy()),
        speed=stats.lognorm(log_speeds.std(), scale=np.exp(log_speeds.mean())),
        heading=stats.norm(landfalls["heading"].mean(), landfalls["heading"].std()),
        count=count,
        inland=inland,
        landfalls=landfalls,
    )


def build_climate(spec: ClimateSpec, files: Files) -> Climate:
    """The fitted or published climate, in which whatever the study gives itself takes the place."""
    if spec.tracks:
        climate = _fit_climate(spec, files)
    elif spec.published:
        climate = IPET
        files.diagnostics.assume(
            "The hurricanes' pressure and speed follow IPET (2006) for the Gulf coast from 85 to 95 W. It "
            "prints no rate or headings, so those are from HURDAT2 for the same coast."
        )
    else:
        # The study gives every statistic. Only IPET's count of landfalls stays, for the sampling error.
        climate = replace(IPET, inland=None)
    distributions = {key: getattr(spec, key).law for key in spec.given("deficit", "speed", "heading")}
    climate = replace(climate, **distributions)
    if spec.deficit:
        climate = replace(climate, landfalls=None)
    if spec.landfalls_per_100_km:
        climate = replace(climate, rate=spec.landfalls_per_100_km / 100e3)
    if spec.future:
        files.diagnostics.assume(
            "For the future climate, hurricanes are 20 % more frequent and 3 % deeper (IPET 2006)."
        )
        climate = replace(climate, rate=FUTURE_RATE * climate.rate, stronger=FUTURE_DEFICIT)
    return climate
