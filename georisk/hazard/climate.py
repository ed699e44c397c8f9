"""How often hurricanes land on a coast, and how strong, fast and oblique they are."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import Proj
from scipy import stats

from georisk.core.arrays import FloatArray
from georisk.formats.files import Files, InputFile
from georisk.inputs.tracks import read_coast, read_tracks
from georisk.study.distributions import lognormal
from georisk.study.hazard import ClimateSpec
from georisk.study.values import FileSpec

WEAKEST = 2500.0  # Pa: the deficit from which a storm counts as a hurricane (IPET 2006)
FEWEST = 10  # landfalls that can be fitted
FUTURE_RATE, FUTURE_DEFICIT = 1.2, 1.03


@dataclass(frozen=True)
class Climate:
    """Distributions are scipy's. The deficit's counts only above WEAKEST, and headings are from `inland`."""

    rate: float  # landfalls a year on a metre of straight coast
    deficit: Any
    speed: Any
    heading: Any
    count: int  # of the landfalls behind it
    inland: float | None = None
    landfalls: pd.DataFrame | None = None
    stronger: float = 1.0  # a factor on every deficit


# The deficit and speed are the volume's. It prints no rate or headings, so those are docs/validation.md's
# fit.
IPET = Climate(0.058 / 100e3, lognormal(3500, 2100), lognormal(6, 2.5), stats.norm(-3, 37), 77, 0.0)


def fit_deficits(deficits: FloatArray) -> Any:
    """The likeliest lognormal, given that only deficits over WEAKEST are seen. It fits each row of a table.

    For a cut normal, the likeliest is the one with the sample's mean and variance.
    """
    logs, cuts = np.log(deficits / WEAKEST), np.linspace(-8, 3, 2000)
    hazard = stats.norm.pdf(cuts) / stats.norm.sf(cuts)
    excess = hazard - cuts
    mean, deviation = logs.mean(axis=-1, keepdims=logs.ndim > 1), logs.std(axis=-1, keepdims=logs.ndim > 1)
    cut = np.interp(deviation / mean, np.sqrt(1 - hazard * excess) / excess, cuts)
    spread = mean / np.interp(cut, cuts, excess)
    return stats.lognorm(spread, scale=WEAKEST * np.exp(-cut * spread))


def _with_deficits(tracks: pd.DataFrame, file: InputFile) -> pd.DataFrame:
    """Where no pressure was measured, a power of the wind, fitted to the fixes that have both."""
    both = tracks[(tracks["deficit"] > 1000) & (tracks["wind"] > 25)]
    if len(both) < 30 or both["wind"].nunique() < 3:
        if tracks["deficit"].isna().any():
            file.warn(
                "has too few pressures near the coast to estimate the missing ones, which are left out."
            )
        return tracks.assign(measured=True)
    power, constant = np.polyfit(np.log(both["wind"]), np.log(both["deficit"]), 1)
    estimate = np.exp(constant) * tracks["wind"] ** power
    return tracks.assign(measured=tracks["deficit"].notna(), deficit=tracks["deficit"].fillna(estimate))


def find_landfalls(
    tracks: pd.DataFrame, coast: FloatArray, file: InputFile
) -> tuple[pd.DataFrame, float, float]:
    """Each hurricane's strongest crossing toward the land, the bearing of the land, and the coast's length.

    The land is the side that most cross to. The length is from end to end, since a bay adds no landfalls.
    """
    middle = np.degrees(np.angle(np.exp(1j * np.radians(coast)).mean(axis=0)))
    project = Proj(proj="aeqd", lon_0=middle[0], lat_0=middle[1], ellps="WGS84")
    line = shapely.LineString(np.column_stack(project(*coast.T)))
    x, y = project(tracks["longitude"].to_numpy(), tracks["latitude"].to_numpy())
    tracks = tracks.assign(x=x, y=y)[shapely.dwithin(line, shapely.points(x, y), 600e3)]
    tracks = _with_deficits(tracks, file)
    before, after = tracks[:-1].reset_index(drop=True), tracks[1:].reset_index(drop=True)
    seconds = (after["time"] - before["time"]).dt.total_seconds()
    steps = shapely.linestrings(np.stack([before[["x", "y"]], after[["x", "y"]]], axis=1))
    crossing = (
        (before["storm"] == after["storm"]) & seconds.between(1, 13 * 3600) & shapely.intersects(steps, line)
    )
    moved = ((after["x"] - before["x"]) + 1j * (after["y"] - before["y"])).to_numpy()[crossing]
    # The last fix at sea, since the next has already filled.
    found = before[crossing].assign(speed=np.abs(moved) / seconds[crossing], moved=moved)
    found = found[(found["deficit"] >= WEAKEST) & (found["speed"] > 0)]
    chord = complex(*np.subtract(line.coords[-1], line.coords[0]))
    normal = 1j * chord * (1 if np.sign((found["moved"].to_numpy() / chord).imag).sum() >= 0 else -1)
    found["heading"] = -np.degrees(np.angle(found["moved"].to_numpy() / normal))
    found = found[found["heading"].abs() < 100].sort_values("deficit").drop_duplicates("storm", keep="last")
    columns = ["storm", "time", "longitude", "latitude", "deficit", "measured", "speed", "heading"]
    return (
        found.sort_values("time")[columns],
        float(np.degrees(np.arctan2(normal.real, normal.imag))),
        abs(chord),
    )


def _fit(spec: ClimateSpec, files: Files) -> Climate:
    assert spec.tracks and spec.coast
    file = files.open(spec.tracks, "hazard.hurricanes.climate.tracks")
    tracks = read_tracks(file)
    coast = (
        read_coast(files.open(spec.coast, "hazard.hurricanes.climate.coast"))
        if isinstance(spec.coast, FileSpec)
        else np.array(spec.coast)
    )
    years = tracks["time"].dt.year
    first = max(spec.since, years.min())
    found, inland, length = find_landfalls(tracks[years >= first], coast, file)
    if len(found) < FEWEST or length < 10e3:
        raise file.error(
            f"{len(found)} hurricanes since {first} cross the coast, whose ends are "
            f"{length / 1000:,.0f} km apart. "
            f"A fit needs {FEWEST}. Give a longer, open line, as [longitude, latitude] points."
        )
    logs, span = np.log(found["speed"]), years.max() - first + 1
    files.diagnostics.assume(
        f"The hurricane climate is fitted to {len(found)} landfalls in {span} years on "
        f"{length / 1000:,.0f} km of "
        f"coast, and is the same all along it. The pressures of {(~found['measured']).sum()} are estimated "
        "from their wind."
    )
    return Climate(
        len(found) / span / length,
        fit_deficits(found["deficit"].to_numpy()),
        stats.lognorm(logs.std(), scale=np.exp(logs.mean())),
        stats.norm(found["heading"].mean(), found["heading"].std()),
        len(found),
        inland,
        found,
    )


def build_climate(spec: ClimateSpec, files: Files) -> Climate:
    """Whatever the study gives takes the place of what is fitted or published."""
    climate = _fit(spec, files) if spec.tracks else IPET if spec.published else replace(IPET, inland=None)
    if spec.published:
        files.diagnostics.assume(
            "The hurricanes' pressure and speed follow IPET (2006) for the Gulf coast from 85 to 95 "
            "W. It prints "
            "no rate or headings, so those are from HURDAT2 for the same coast."
        )
    given = {name: getattr(spec, name).law for name in spec.given("deficit", "speed", "heading")}
    climate = replace(climate, **given, landfalls=None if spec.deficit else climate.landfalls)
    if spec.landfalls_per_100_km:
        climate = replace(climate, rate=spec.landfalls_per_100_km / 100e3)
    if spec.future:
        files.diagnostics.assume(
            "For the future climate, hurricanes are 20 % more frequent and 3 % deeper (IPET 2006)."
        )
        climate = replace(climate, rate=FUTURE_RATE * climate.rate, stronger=FUTURE_DEFICIT)
    return climate
