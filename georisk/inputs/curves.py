"""Small tables of one quantity against another: return levels, runoff and rating curves."""

import re

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted, suggest
from georisk.core.series import CurvePoints
from georisk.formats.files import InputFile
from georisk.formats.headers import bare_name, header_datum, words
from georisk.formats.names import name_key
from georisk.formats.tables.columns import ID, NUMBER, Column, read_columns
from georisk.formats.tables.text import TextTable, read_table
from georisk.inputs.storms import HEAVIEST_RAIN
from georisk.study.quantities import DISCHARGE, LENGTH
from georisk.study.spelling import resolved

_LEVEL = Column(LENGTH, ["stage", "water[_ ]level", "elevation"], heights=True)
_FLOODPLAIN = re.compile(r"(floodplain|subbasin)([_ ](id|name))?$")
_GAUGE_HEIGHT = r"gau?ge[_ ]?(height|ht)"


def rising_points(
    file: InputFile, x: FloatArray, y: FloatArray, names: tuple[str, str], feature: str = ""
) -> CurvePoints:
    """A curve's points in the order of x. It is refused if an x is repeated or y ever falls.

    `names` are what a message calls x and y, and `feature` tells which of the file's curves this is.
    """
    order = np.argsort(x)
    x = np.asarray(x)[order]
    y = np.asarray(y)[order]
    if len(x) < 2:
        raise file.error("has a single row. A curve needs two or more.", feature)
    is_wrong = (np.diff(x) == 0) | (np.diff(y) < 0)
    if is_wrong.any():
        row = is_wrong.argmax()
        x_name, y_name = names
        raise file.error(
            f"its {y_name} goes from {y[row]:g} to {y[row + 1]:g} as {x_name} goes from {x[row]:g} to "
            f"{x[row + 1]:g}, in SI. Both must rise.",
            feature,
        )
    return x, y


def read_return_levels(file: InputFile) -> dict[float, float]:
    """The water level in m for each return period in years."""
    period = Column(NUMBER, ["return period", "years?", "rp"], axis_of="level")
    table = read_columns(file, {"return_period": period, "level": _LEVEL})
    names = ("the return period", "level")
    periods, levels = rising_points(file, table["return_period"], table["level"], names)
    return dict(zip(periods, levels, strict=True))


def read_runoff(file: InputFile, state: str | None) -> CurvePoints:
    """Peak discharge in m³/s against the depth of rain in m.

    The table has a column of discharge for each state of the retention basins. `state` chooses one, and may
    be None if there is only one.
    """
    table = read_table(file, "rain", "rainfall")
    rain_column = table.find("rain", "rainfall")
    state_columns = {
        bare_name(name): column for column, name in enumerate(table.header) if name and column != rain_column
    }
    if state is None and len(state_columns) > 1:
        raise file.error(f"has a column for each of {quoted(state_columns)}. Choose one with basins.")
    wanted = resolved(bare_name(state or next(iter(state_columns))), state_columns)
    if wanted not in state_columns:
        raise file.error(f'has no column for the basins "{state}". {suggest(wanted, state_columns)}')
    discharge_column = state_columns[wanted]
    rain = table.quantities(rain_column, LENGTH)
    discharge = table.quantities(discharge_column, DISCHARGE)
    if rain.max() > HEAVIEST_RAIN:
        raise file.error(f"its rain reaches {rain.max():g} m. Head the column rain_mm or rain_in.")
    file.understood(f'discharge from "{table.header[discharge_column]}"')
    return rising_points(file, rain, discharge, ("the rain", "discharge"))


def _rating_level(table: TextTable) -> Column:
    """How to read a rating's column of levels.

    Gauge heights will do where there is no other level, but they need the height of the gauge's zero.
    """
    file = table.file
    level = _LEVEL._replace(axis_of="discharge")
    if not table.has("level", *level.aliases):
        level = level._replace(aliases=[_GAUGE_HEIGHT])
    name = table.header[table.find("level", *level.aliases)]
    has_datum = file.spec.given("datum", "datum_offset") or header_datum(name)
    if re.search(_GAUGE_HEIGHT, words(name)) and not has_datum:
        file.warn(
            f"\"{name}\" holds heights above the gauge's own zero, but they were taken to be on the study's "
            f"datum. Set datum_offset on {file.key} to the height of that zero."
        )
    return level


def _rated_places(table: pd.DataFrame, file: InputFile) -> pd.Series:
    """The reach or the floodplain that each row names, or ""."""
    nowhere = pd.Series("", table.index)
    reaches = table.get("reach", nowhere).astype(str)
    floodplains = table.get("floodplain", nowhere).astype(str)
    has_reach = reaches != ""
    names_both = has_reach & (floodplains != "") & (floodplains != reaches)
    if names_both.any():
        passed_over = sorted(set(floodplains[names_both]))
        file.warn(
            f"has rows that name both a reach and the floodplain {quoted(passed_over)}. They were used for "
            "the reach alone. If a floodplain needs a curve too, give it rows of its own."
        )
    reach_keys = set(map(name_key, reaches[has_reach]))
    for name in floodplains[~has_reach]:
        if name_key(name) in reach_keys:
            raise file.error(
                f'names "{name}" both as a reach and as a floodplain, and a name has one curve. Keep the '
                "rows of one to serve both, or rename the reach."
            )
    return reaches.where(has_reach, floodplains)


def read_ratings(file: InputFile) -> dict[str, CurvePoints]:
    """Rating curves, of level in m against discharge in m³/s, by reach or floodplain.

    Rows that name neither make the curve under "".
    """
    text = read_table(file, "reach", "floodplain", "discharge", "level")
    columns = {
        "reach": Column(ID, required=False),
        "discharge": Column(DISCHARGE, ["flow", "q"], axis_of="level"),
        "level": _rating_level(text),
    }
    # A column such as floodplain_width names no place.
    if "floodplain" in file.spec.fields or any(_FLOODPLAIN.fullmatch(words(name)) for name in text.header):
        columns["floodplain"] = Column(ID, [_FLOODPLAIN.pattern], required=False)
    table = read_columns(file, columns)
    table["reach"] = _rated_places(table, file)
    ratings = {}
    for name, rows in table.groupby("reach", sort=False, observed=True):
        label = f'reach "{name}"' if name else ""
        ratings[name] = rising_points(
            file, rows["discharge"], rows["level"], ("the discharge", "level"), label
        )
    return ratings
