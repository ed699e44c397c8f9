"""Small tables of one quantity against another: return levels, runoff and rating curves."""

import numpy as np

from georisk.core.arrays import FloatArray
from georisk.core.notes import quoted, suggest
from georisk.inputs.columns import ID, NUMBER, Column, read_columns
from georisk.inputs.files import InputFile
from georisk.inputs.headers import bare_name
from georisk.inputs.storms import HEAVIEST_RAIN
from georisk.inputs.tables import read_table
from georisk.study.quantities import DISCHARGE, LENGTH
from georisk.study.spelling import resolved

Points = tuple[FloatArray, FloatArray]
_LEVEL = Column(LENGTH, ["stage", "water[_ ]level", "elevation"], heights=True)


def rising_points(
    file: InputFile, x: FloatArray, y: FloatArray, names: tuple[str, str], feature: str = ""
) -> Points:
    order = np.argsort(x)
    x, y = np.asarray(x)[order], np.asarray(y)[order]
    if len(x) < 2:
        raise file.error("has a single row. A curve needs two or more.", feature)
    if (wrong := np.flatnonzero((np.diff(x) == 0) | (np.diff(y) < 0))).size:
        at = (
            f"from {y[wrong[0]]:g} to {y[wrong[0] + 1]:g} as {names[0]} goes from {x[wrong[0]]:g} to "
            f"{x[wrong[0] + 1]:g}"
        )
        raise file.error(f"its {names[1]} goes {at}, in SI. Both must rise.", feature)
    return x, y


def read_return_levels(file: InputFile) -> dict[float, float]:
    period = Column(NUMBER, ["return period", "years?", "rp"], axis_of="level")
    table = read_columns(file, {"return_period": period, "level": _LEVEL})
    return dict(
        zip(
            *rising_points(file, table["return_period"], table["level"], ("the return period", "level")),
            strict=True,
        )
    )


def read_runoff(file: InputFile, state: str | None) -> Points:
    """Peak discharge against the depth of rain, from the column of one state of the retention basins."""
    table = read_table(file, "rain", "rainfall")
    column = table.find("rain", "rainfall")
    states = {bare_name(name): n for n, name in enumerate(table.header) if name and n != column}
    if state is None and len(states) > 1:
        raise file.error(f"has a column for each of {quoted(states)}. Choose one with basins.")
    if (wanted := resolved(bare_name(state or next(iter(states))), states)) not in states:
        raise file.error(f'has no column for the basins "{state}". {suggest(wanted, states)}')
    rain, discharge = table.quantities(column, LENGTH), table.quantities(states[wanted], DISCHARGE)
    if rain.max() > HEAVIEST_RAIN:
        raise file.error(f"its rain reaches {rain.max():g} m. Head the column rain_mm or rain_in.")
    file.understood(f'discharge from "{table.header[states[wanted]]}"')
    return rising_points(file, rain, discharge, ("the rain", "discharge"))


def read_ratings(file: InputFile) -> dict[str, Points]:
    """Level against discharge, by reach. With no column for the reach, the one curve is under ""."""
    columns = {
        "reach": Column(ID, ["floodplain", "subbasin"], required=False),
        "discharge": Column(DISCHARGE, ["flow", "q"], axis_of="level"),
        "level": _LEVEL._replace(axis_of="discharge"),
    }
    table = read_columns(file, columns)
    table["reach"] = table.get("reach", "")
    return {
        name: rising_points(
            file, rows["discharge"], rows["level"], ("the discharge", "level"), name and f'reach "{name}"'
        )
        for name, rows in table.groupby("reach", sort=False, observed=True)
    }
