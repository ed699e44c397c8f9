"""Annual peak discharges, with the codes that a frequency analysis must heed."""

import numpy as np
import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.formats.gauges.lost_flows import find_lost_flows
from georisk.formats.gauges.usgs.choice import ask_which, series_at_one_site
from georisk.formats.gauges.usgs.codes import DISCHARGE, HEIGHT_CODES, LEVELS
from georisk.formats.gauges.usgs.formats import read_readings
from georisk.formats.gauges.usgs.readings import are_peaks, series_factor
from georisk.study.quantities import DISCHARGE as DISCHARGE_KIND

# The codes that describe the flood itself: a dam failure, a historic or opportunistic peak, an unusual event,
# or an uncertain date. On a stage's row, the others may be of the stage alone.
_CODES_OF_THE_FLOOD = frozenset({"3", "7", "9", "A", "Bd", "Bm", "O"})


def _discharges(file: InputFile, peaks: pd.DataFrame) -> pd.Series:
    """The peaks' discharges in m³/s, with NaN for a code for a missing value."""
    values = peaks["value"]
    years = peaks["year"].to_numpy()
    is_lost = find_lost_flows(file, "discharge", years, values.to_numpy(), is_published=True)
    values = values.mask(is_lost)
    is_negative = values < 0
    if is_negative.any():
        raise file.error(
            f"its peak discharge is {values[is_negative].iloc[0]:g}, below 0. Mend or delete the row.",
            f"water year {peaks['year'][is_negative].iloc[0]}",
        )
    return values * series_factor(file, peaks, DISCHARGE_KIND, "ft3/s")


def _highest_stages(readings: pd.DataFrame) -> pd.Series:
    """Each year's highest stage, of the kind of level that the site has most of.

    One that is marked as under the gauge's reach is no stage.
    """
    is_measured = [HEIGHT_CODES["BLWMIN"] not in codes for codes in readings["height_codes"]]
    is_stage = readings["parameter"].isin(LEVELS) & np.array(is_measured, bool)
    stages = readings[is_stage].dropna(subset="value")
    is_commonest = stages["parameter"].isin(stages["parameter"].mode().head(1))
    return stages[is_commonest].groupby("year")["value"].max()


def _with_years_of_stage_alone(peaks: pd.DataFrame, stages: pd.DataFrame) -> pd.DataFrame:
    """The peaks, and a row with no discharge for each stage in a year that they lack."""
    alone = stages[~stages["year"].isin(peaks["year"])]
    if alone.empty:
        return peaks
    flood_codes = [codes & _CODES_OF_THE_FLOOD for codes in alone["peak_codes"]]
    return pd.concat([peaks, pd.DataFrame({"year": alone["year"], "codes": flood_codes})])


def read_usgs_peak_flows(file: InputFile) -> pd.DataFrame:
    """A row for each water year that the file lists, in order.

    The columns are `year`, `discharge` in m³/s, which is NaN for a year that has only a stage, and `codes`,
    a frozenset of the old service's peak_cd. `is_lost` marks a code for a missing discharge, and `stage` is
    the year's highest, as the file gives it.
    """
    readings = read_readings(file, file.read_text())
    if not are_peaks(readings):
        raise file.error('holds no annual peaks. Download the collection "peaks", with its water_year.')
    flows = readings[readings["parameter"] == DISCHARGE]
    if flows["value"].isna().all():
        raise file.error(f"holds no peak discharges. Download the parameter {DISCHARGE}.")
    candidates = series_at_one_site(file, flows)
    if len(candidates) > 1:
        raise ask_which(file, candidates)
    [(series, rows)] = candidates.items()
    peaks = pd.DataFrame(
        {"year": rows["year"], "discharge": _discharges(file, rows), "codes": rows["peak_codes"]}
    )
    lost_years = rows["year"][rows["value"].notna() & peaks["discharge"].isna()]
    counts = peaks.groupby("year")["discharge"].nunique()
    if (counts > 1).any():
        file.warn(
            f"has several peak discharges for {quoted(counts.index[counts > 1])}. The largest was used."
        )
    stages = readings[(readings["site"] == series.site) & (readings["parameter"] != DISCHARGE)]
    peaks = _with_years_of_stage_alone(peaks, stages)
    peaks = peaks.sort_values(["year", "discharge"], ascending=[True, False]).drop_duplicates("year")
    peaks["is_lost"] = peaks["year"].isin(lost_years)
    peaks["stage"] = peaks["year"].map(_highest_stages(stages))
    file.understood(f"{peaks['discharge'].count():,} annual peaks, up to {peaks['discharge'].max():.4g} m3/s")
    return peaks.reset_index(drop=True)
