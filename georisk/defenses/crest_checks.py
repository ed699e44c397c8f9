"""Warnings of given crests that disagree with the lidar, and of measured crests that are in doubt."""

import numpy as np
import pandas as pd

from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.grid import Grid
from georisk.defenses.crest_tables import Profile
from georisk.defenses.materials import FOOT
from georisk.terrain.crests import LONGEST_GAP

TALL = 12.0  # m above the ground; few levees are taller, and a crest in feet usually seems so
DISAGREEMENT = 0.5  # m that a survey may lie above sound lidar without remark
UNDER = 0.15  # m that it may lie below
_FAULTS_OF_QUALITY = {
    "coarse": "the DEM is too coarse, so the crest comes out low. Give crests, or finer lidar",
    "no ridge": "no ridge was found, so the highest ground is used. Check the line or crest_search",
    "missing": f"the lidar has gaps of over {LONGEST_GAP:g} m, so the crest is a guess. Give crests",
}


def _with_both(profile: Profile) -> pd.DataFrame:
    """The stations that have both a given crest and a measured one."""
    return profile.table.dropna(subset="difference")


def _fits_in_feet(profile: Profile) -> bool:
    """Whether its given crest stands well over the lidar's, and would meet it if it were in feet."""
    table = _with_both(profile)
    misfit = table["crest"].median() * FOOT - table["lidar_crest"].median()
    return bool(table["difference"].median() > 2 and abs(misfit) < 0.5)


def _is_ridged(profile: Profile, qualities: list[str]) -> bool:
    """Whether it is a levee that the lidar shows, with one of these qualities, along most of its length."""
    return profile.type != "wall" and bool(_with_both(profile)["quality"].isin(qualities).mean() > 0.5)


def _seeming_feet(profiles: list[Profile]) -> list[bool]:
    """For each profile, whether its given crest seems to be in feet.

    A coarse DEM's crests are too low, so that one of them may fit by chance. Nearly all of them cannot.
    """
    fits = np.array([_fits_in_feet(profile) for profile in profiles], bool)
    is_sound = np.array([_is_ridged(profile, ["good"]) for profile in profiles], bool)
    is_ridged = np.array([_is_ridged(profile, ["good", "coarse"]) for profile in profiles], bool)
    ridged_lengths = np.array([profile.line.length for profile in profiles]) * is_ridged
    nearly_all_fit = ridged_lengths[fits].sum() > 0.75 * ridged_lengths.sum()
    return list(fits & (is_sound | (is_ridged & nearly_all_fit)))


def _doubt_of_survey(profile: Profile, seems_feet: bool) -> str | None:
    """What is odd about a reach's given crest, if anything."""
    table = _with_both(profile)
    if table.empty:
        return None
    crest = table["crest"].median()
    over_lidar = table["difference"].median()
    if over_lidar >= TALL or seems_feet:
        return (
            f"crest {crest:.4g} m stands {over_lidar:.0f} m above the DEM along the line. If the layer is in "
            'feet, set unit = "ft" on it.'
        )
    if (table["crest"] - table["toe"]).median() < -1:
        return (
            f"crest {crest:.4g} m lies {-over_lidar:.1f} m under the DEM along the line. A crest is an "
            "elevation, not a height above the ground."
        )
    if _is_ridged(profile, ["good", "coarse"]) and over_lidar < -UNDER:
        return (
            f"its given crest is {-over_lidar:.2f} m below the lidar's. The event tree uses it, but in 2D "
            "water must top the DEM too. Check the datum and the date."
        )
    if _is_ridged(profile, ["good"]) and over_lidar > DISAGREEMENT:
        return (
            f"its given crest, which is used, is {over_lidar:.2f} m above the lidar's. Check the datum and "
            "the date."
        )
    return None


def _warn_of_poor_lidar(profiles: list[Profile], grid: Grid, file: str, diagnostics: Diagnostics) -> None:
    for quality, fault in _FAULTS_OF_QUALITY.items():
        lengths = pd.Series(0.0, dict.fromkeys(profile.reach for profile in profiles))
        for profile in profiles:
            is_poor = (profile.table["quality"] == quality) & profile.is_measured & profile.is_on(grid)
            lengths[profile.reach] += is_poor.sum() * profile.stations.spacing
        if lengths.any():
            reaches = quoted(lengths.index[lengths > 0], 4)
            diagnostics.warn(f"{file}: along {lengths.sum():,.0f} m of {reaches}, {fault}.")


def _warn_of_interpolation(profiles: list[Profile], file: str, diagnostics: Diagnostics) -> None:
    length = 0.0
    reaches = []
    for profile in profiles:
        if stations := (profile.table["source"] == "interpolated").sum():
            length += stations * profile.stations.spacing
            reaches.append(profile.reach)
    if reaches:
        names = quoted(dict.fromkeys(reaches), 4)
        diagnostics.warn(
            f"{file}: along {length:,.0f} m of {names}, Z is missing and the lidar shows no sound crest, so "
            "it runs straight between the surveyed vertices. A low spot there would be missed."
        )


def _report_walls(profiles: list[Profile], file: str, diagnostics: Diagnostics) -> None:
    if any((profile.table["source"] == "wall height").any() for profile in profiles):
        diagnostics.assume(
            "A wall with a height and no crest stands that high on the DEM's ground under its line."
        )
    sources_of_walls = ["survey", "cloud wall", "wall height"]
    unseen = [
        profile.reach
        for profile in profiles
        if profile.type == "wall" and not profile.table["source"].isin(sources_of_walls).any()
    ]
    if unseen:
        diagnostics.warn(
            f"{file}: walls {quoted(unseen)} take their crest from the ground, which may lack them. Give "
            "crests, or a point cloud."
        )


def check_crests(profiles: list[Profile], grid: Grid, file: str, diagnostics: Diagnostics) -> None:
    """Warns of all that is doubtful in the crests of the layer `file`."""
    for profile, seems_feet in zip(profiles, _seeming_feet(profiles), strict=True):
        if doubt := _doubt_of_survey(profile, seems_feet):
            diagnostics.warn(f'{file}, reach "{profile.reach}": {doubt}')
    _warn_of_poor_lidar(profiles, grid, file, diagnostics)
    _warn_of_interpolation(profiles, file, diagnostics)
    _report_walls(profiles, file, diagnostics)
