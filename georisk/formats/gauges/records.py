"""A gauge's record, whatever file it came from."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class GaugeRecord:
    """Levels in m on the study's datum, NaN where missing. They are by time, or if `annual`, by year."""

    levels: pd.Series
    annual: bool
    hours: pd.Series | None = None  # that were recorded in each year
    monthly: bool = False  # whether each level is the highest of the month that its time lies in
