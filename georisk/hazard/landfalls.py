"""Finds where historical hurricanes crossed a coast, and how strong, fast and oblique they were."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from pyproj import Proj

from georisk.core.arrays import FloatArray
from georisk.formats.files import InputFile

WEAKEST = 2500.0  # Pa: the deficit from which a storm counts as a hurricane (IPET 2006)
NEAR_COAST = 600e3  # m, within which a track's fixes are used
LONGEST_STEP = 13 * 3600  # s between two fixes that are joined. They come every 6 h, and one may be missing.
MOST_OBLIQUE = 100  # degrees from inland. A track beyond that is leaving the land.
# Pressure is fitted to wind on fixes that are stronger than this, if there are enough of them.
LEAST_FITTED_DEFICIT = 1000  # Pa
LEAST_FITTED_WIND = 25  # m/s
FEWEST_FIXES = 30


class Landfalls(NamedTuple):
    """The hurricanes that crossed a coast."""

    table: pd.DataFrame  # by time. Deficits are in Pa, speeds in m/s, and headings in degrees from `inland`.
    inland: float  # the bearing from the sea to the land, in degrees
    coast_length: float  # m from end to end, since a bay adds no landfalls


def _with_estimated_deficits(tracks: pd.DataFrame, file: InputFile) -> pd.DataFrame:
    """Fills in missing deficits by ΔP = c W^n, fitted to the logarithms of the fixes that have both.

    W is the wind. A new column, `measured`, is false where the deficit is such an estimate.
    """
    fitted = tracks[(tracks["deficit"] > LEAST_FITTED_DEFICIT) & (tracks["wind"] > LEAST_FITTED_WIND)]
    if len(fitted) < FEWEST_FIXES or fitted["wind"].nunique() < 3:
        if tracks["deficit"].isna().any():
            file.warn(
                "has too few pressures near the coast to estimate the missing ones, which are left out."
            )
        return tracks.assign(measured=True)
    power, log_factor = np.polyfit(np.log(fitted["wind"]), np.log(fitted["deficit"]), 1)
    estimates = np.exp(log_factor) * tracks["wind"] ** power
    return tracks.assign(measured=tracks["deficit"].notna(), deficit=tracks["deficit"].fillna(estimates))


def _crossings(tracks: pd.DataFrame, coast: shapely.LineString) -> pd.DataFrame:
    """The fix before each crossing of the coast, since after a landfall the next has already filled.

    Each has its forward `speed`, and its `step` to the next fix as a complex number of metres.
    """
    before = tracks[:-1].reset_index(drop=True)
    after = tracks[1:].reset_index(drop=True)
    seconds = (after["time"] - before["time"]).dt.total_seconds()
    is_joined = (before["storm"] == after["storm"]) & seconds.between(1, LONGEST_STEP)
    lines = shapely.linestrings(np.stack([before[["x", "y"]], after[["x", "y"]]], axis=1))
    is_crossing = is_joined & shapely.intersects(lines, coast)
    steps = (after["x"] - before["x"]) + 1j * (after["y"] - before["y"])
    crossing_steps = steps.to_numpy()[is_crossing]
    return before[is_crossing].assign(
        speed=np.abs(crossing_steps) / seconds[is_crossing], step=crossing_steps
    )


def find_landfalls(tracks: pd.DataFrame, coast: FloatArray, file: InputFile) -> Landfalls:
    """Each hurricane's strongest crossing toward the land, which is the side that most of them cross to.

    `coast` has rows of longitude and latitude, and `file` is that of the `tracks`.
    """
    # A mean of angles on the unit circle also holds for a coast across the 180th meridian.
    longitude, latitude = np.degrees(np.angle(np.exp(1j * np.radians(coast)).mean(axis=0)))
    project = Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")
    coastline = shapely.LineString(np.column_stack(project(*coast.T)))
    x, y = project(tracks["longitude"].to_numpy(), tracks["latitude"].to_numpy())
    is_near = shapely.dwithin(coastline, shapely.points(x, y), NEAR_COAST)
    near_fixes = _with_estimated_deficits(tracks.assign(x=x, y=y)[is_near], file)

    crossings = _crossings(near_fixes, coastline)
    crossings = crossings[(crossings["deficit"] >= WEAKEST) & (crossings["speed"] > 0)]
    steps = crossings["step"].to_numpy()
    chord = complex(*np.subtract(coastline.coords[-1], coastline.coords[0]))
    is_land_on_left = np.sign((steps / chord).imag).sum() >= 0
    toward_land = 1j * chord * (1 if is_land_on_left else -1)
    crossings["heading"] = -np.degrees(np.angle(steps / toward_land))

    landward = crossings[crossings["heading"].abs() < MOST_OBLIQUE]
    strongest = landward.sort_values("deficit").drop_duplicates("storm", keep="last")
    columns = ["storm", "time", "longitude", "latitude", "deficit", "measured", "speed", "heading"]
    return Landfalls(
        table=strongest.sort_values("time")[columns],
        inland=float(np.degrees(np.arctan2(toward_land.real, toward_land.imag))),
        coast_length=abs(chord),
    )
