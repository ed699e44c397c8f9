"""Annual peak discharges, with the codes that a frequency analysis must heed."""

import pandas as pd

from georisk.core.notes import quoted
from georisk.inputs.files import InputFile
from georisk.inputs.missing import find_codes
from georisk.inputs.usgs.choice import ask_which, series_at_one_site
from georisk.inputs.usgs.codes import DISCHARGE
from georisk.inputs.usgs.formats import read_readings
from georisk.inputs.usgs.readings import are_peaks, series_factor
from georisk.study.quantities import DISCHARGE as DISCHARGE_KIND

# On a stage's row, the other codes may be of the stage alone.
_CODES_OF_THE_FLOOD = frozenset({"3", "7", "9", "A", "Bd", "Bm", "O"})


def _discharges(file: InputFile, peaks: pd.DataFrame) -> pd.Series:
    values = peaks["value"]
    is_lost = find_codes(values.to_numpy()) & (values < 0)
    if is_lost.any():
        file.warn(
            f"the discharge of {quoted(peaks['year'][is_lost])} is {values[is_lost].iloc[0]:g} or a like "
            "code for a missing value, and was left out."
        )
    values = values.mask(is_lost)
    if (is_negative := values < 0).any():
        raise file.error(
            f"its peak discharge is {values[is_negative].iloc[0]:g}, below 0. Mend or delete the row.",
            f"water year {peaks['year'][is_negative].iloc[0]}",
        )
    return values * series_factor(file, peaks, DISCHARGE_KIND, "ft3/s")


def read_usgs_peak_flows(file: InputFile) -> pd.DataFrame:
    """A row for each water year that the file lists, in order.

    The columns are `year`, `discharge` in m³/s, which is NaN for a year that has only a stage, and `codes`,
    a frozenset of the old service's peak_cd.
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
    counts = peaks.groupby("year")["discharge"].nunique()
    if (counts > 1).any():
        file.warn(
            f"has several peak discharges for {quoted(counts.index[counts > 1])}. The largest was used."
        )
    stages = readings[(readings["site"] == series.site) & (readings["parameter"] != DISCHARGE)]
    stages = stages[~stages["year"].isin(peaks["year"])]
    if not stages.empty:
        codes = [codes & _CODES_OF_THE_FLOOD for codes in stages["peak_codes"]]
        peaks = pd.concat([peaks, pd.DataFrame({"year": stages["year"], "codes": codes})])
    peaks = peaks.sort_values(["year", "discharge"], ascending=[True, False]).drop_duplicates("year")
    file.understood(f"{peaks['discharge'].count():,} annual peaks, up to {peaks['discharge'].max():.4g} m3/s")
    return peaks.reset_index(drop=True)
