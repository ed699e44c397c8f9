"""A record of water levels from the USGS, without the levels that its codes show to be unlike the rest."""

import pandas as pd

from georisk.core.diagnostics import quoted
from georisk.formats.crs.datums import same_datum
from georisk.formats.files import InputFile
from georisk.formats.gauges.lost_levels import without_lost_levels
from georisk.formats.gauges.records import GaugeRecord
from georisk.formats.gauges.usgs.codes import DISCHARGE, HEIGHT_CODES, LEVELS, PEAK_CODES
from georisk.formats.gauges.usgs.formats import read_readings
from georisk.formats.gauges.usgs.level_choice import choose_levels
from georisk.formats.gauges.usgs.readings import are_peaks, series_factor
from georisk.study.quantities import LENGTH

# Peaks that are fitted as they stand, but of which the user must know: the column, the code and its meaning.
_CAUTIONS = (
    ("height_codes", HEIGHT_CODES["NOTMAXGH"], "are not the highest stages of their years"),
    ("height_codes", HEIGHT_CODES["BLWMIN"], "were below what the gauge can record"),
    ("peak_codes", PEAK_CODES["GREATERTHAN"], "exceeded the discharge or the stage that is given"),
    ("peak_codes", PEAK_CODES["DAMFAILURE"], "came of a dam failure"),
    ("peak_codes", PEAK_CODES["OPPORTUNISTIC"], "are not from the systematic record"),
)


def _rows_with_code(rows: pd.DataFrame, column: str, code: str) -> pd.DataFrame:
    return rows.loc[[code in codes for codes in rows[column]]]


def _datum_offset(file: InputFile, parameter: str) -> float:
    """The height in m that brings levels of this parameter to the study's datum."""
    datum = LEVELS[parameter].datum
    if file.spec.datum_offset is not None:
        return file.offset()
    if datum is None:
        raise file.error(
            f"its heights are above the gauge's own zero. Set datum_offset on {file.key} to the height of "
            "that zero, which the station's page gives."
        )
    remedy = f"set datum_offset on {file.key} to the height to add."
    if file.spec.datum and not same_datum(file.spec.datum, datum):
        file.warn(
            f'its parameter {parameter} is above {datum}, but the study says "{file.spec.datum}", which was '
            f"used. If the two differ here, {remedy}"
        )
    elif datum == "NGVD29" and not (file.files.datum or file.spec.datum):
        file.warn(f"is above NGVD29, and the study states no datum. If the ground is above NAVD88, {remedy}")
    return file.offset(datum)


def _since_datum_change(
    file: InputFile, rows: pd.DataFrame, flagged: pd.DataFrame, when: str
) -> pd.DataFrame:
    """The rows after the last change of datum that the `flagged` rows show.

    `when` is the column "year" or "time". The level at the change may itself be on either datum, so it is
    left out too.
    """
    at_changes = _rows_with_code(flagged, "height_codes", HEIGHT_CODES["DATUMCHANGE"])
    changes = at_changes[when].drop_duplicates().sort_values()
    if changes.empty:
        return rows
    is_later = rows[when] > changes.iloc[-1]
    fault = f"the gauge's datum changed in {quoted(changes)}"
    remedy = (
        f"To use them, find each datum in the station's history, bring the levels to one, and give them as a "
        f"table of {when} and level."
    )
    if rows["value"][is_later].isna().all():
        raise file.error(f"{fault}, and it has no later levels to go with the present datum. {remedy}")
    file.warn(f"{fault}, so the levels up to and including {changes.iloc[-1]} were left out. {remedy}")
    return rows[is_later]


def _comparable_peaks(file: InputFile, stages: pd.DataFrame, flows: pd.DataFrame) -> pd.DataFrame:
    """The annual peak stages that are from the present site and datum, and are not historic.

    A year's code may stand on its discharge alone, so `flows` are searched too.
    """
    both = pd.concat([stages, flows])
    stages = _since_datum_change(file, stages, both, "year")
    elsewhere = _rows_with_code(both, "height_codes", HEIGHT_CODES["DIFFDATUM"])
    historic = _rows_with_code(both, "peak_codes", PEAK_CODES["HISTORIC"])
    is_unlike = stages["year"].isin([*elsewhere["year"], *historic["year"]])
    if is_unlike.any():
        file.warn(
            f"the peaks of {quoted(sorted(set(stages['year'][is_unlike])))} are from another site or datum, "
            "or from before the record, and were left out."
        )
    return stages[~is_unlike]


def _warn_of_cautions(file: InputFile, stages: pd.DataFrame) -> None:
    highest = stages.dropna(subset="value").sort_values("value").drop_duplicates("year", keep="last")
    for column, code, meaning in _CAUTIONS:
        if years := sorted(_rows_with_code(highest, column, code)["year"]):
            file.warn(f"the peaks of {quoted(years)} {meaning}, and were used as they stand. Check them.")


def _comparable_readings(file: InputFile, rows: pd.DataFrame) -> pd.DataFrame:
    """The readings that are from the present site and datum. Mixed series are refused."""
    rows = _since_datum_change(file, rows, rows, "time")
    elsewhere = _rows_with_code(rows, "height_codes", HEIGHT_CODES["DIFFDATUM"])
    if not elsewhere.empty:
        file.warn(f"{len(elsewhere):,} levels are from another site or datum, and were left out.")
    if not rows["sensor"].any():
        counts = rows.groupby("time")["value"].nunique()
        if (counts > 1).mean() > 0.5:
            raise file.error(
                f"has several levels at one time, as at {counts.idxmax():%Y-%m-%d %H:%M}, and nothing that "
                "tells their series apart. Download it with time_series_id and statistic_id."
            )
    return rows.drop(elsewhere.index)


def read_usgs_record(file: InputFile, text: str, needs_datum: bool = True) -> GaugeRecord:
    """Read a gauge's record from the USGS. Without `needs_datum`, it stays on the file's own datum."""
    readings = read_readings(file, text)
    series, rows = choose_levels(file, readings, needs_datum)
    offset = _datum_offset(file, series.parameter) if needs_datum else 0.0
    factor = series_factor(file, rows, LENGTH, "ft")
    if not are_peaks(readings):
        levels = _comparable_readings(file, rows).set_index("time")["value"]
        return GaugeRecord(without_lost_levels(file, levels, factor) * factor + offset, annual=False)
    flows = readings[(readings["site"] == series.site) & (readings["parameter"] == DISCHARGE)]
    stages = _comparable_peaks(file, rows, flows)
    levels = without_lost_levels(file, stages.set_index("year")["value"], factor)
    _warn_of_cautions(file, stages.assign(value=levels.to_numpy()))
    return GaugeRecord(levels.groupby(level=0).max() * factor + offset, annual=True)
