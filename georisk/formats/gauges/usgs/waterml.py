"""WaterML as JSON, in which the old services give daily and instantaneous values."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from georisk.formats.files import InputFile
from georisk.formats.gauges.usgs.readings import as_readings, parse_times, parse_values


def _statistic(variable: dict[str, Any]) -> str:
    options = variable.get("options", {}).get("option", [])
    return next((option.get("optionCode", "") for option in options if option.get("name") == "Statistic"), "")


def _readings_by_sensor(file: InputFile, series: dict[str, Any]) -> Iterator[pd.DataFrame]:
    """WaterML calls a sensor a method. One with no id is known by its place in the file."""
    variable = series["variable"]
    for place, block in enumerate(series["values"], start=1):
        if not block["value"]:
            continue
        method = (block.get("method") or [{}])[0]
        times = pd.Series([reading["dateTime"] for reading in block["value"]])
        values = [str(reading["value"]) for reading in block["value"]]
        yield pd.DataFrame(
            {
                "site": series["sourceInfo"]["siteCode"][0]["value"],
                "parameter": variable["variableCode"][0]["value"],
                "statistic": _statistic(variable),
                "sensor": str(method.get("methodID", f"sensor{place}")),
                "description": (method.get("methodDescription") or "").strip("[] "),
                "unit": variable.get("unit", {}).get("unitCode", ""),
                "time": parse_times(file, times, "dateTime"),
                "value": parse_values(file, values, "value"),
            }
        )


def read_waterml(file: InputFile, reply: dict[str, Any]) -> pd.DataFrame:
    """The readings of all the series in a parsed reply."""
    parts: list[pd.DataFrame] = []
    for series in reply["value"]["timeSeries"]:
        parts += _readings_by_sensor(file, series)
    return as_readings(parts)
