"""Which of a file's series `layer` names, and the question to ask when it leaves several."""

import re
from typing import NamedTuple

import pandas as pd

from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.formats.files import InputFile
from georisk.formats.gauges.usgs.codes import LEVELS
from georisk.formats.gauges.usgs.readings import SERIES
from georisk.formats.names import name_key


class SeriesId(NamedTuple):
    site: str
    parameter: str
    statistic: str
    sensor: str
    description: str

    @property
    def name(self) -> str:
        return ":".join(filter(None, [self.site, self.parameter, self.statistic, self.sensor]))

    @property
    def label(self) -> str:
        """Its name, and what is known of it."""
        level = LEVELS.get(self.parameter)
        words = [f"{level.name} above {level.datum or 'its own zero'}" if level else "", self.description]
        return f'"{self.name}" ({", ".join(filter(None, words))})' if any(words) else f'"{self.name}"'

    def answers_to(self, layer: str) -> bool:
        """`layer` is its description, or any of the parts of its name."""
        if name_key(layer) in (name_key(self.description), name_key(self.sensor)):
            return True
        parts = re.split(r"[:_]", re.sub(r"^usgs[-:]", "", layer.strip().lower()))
        return set(parts) <= set(self.name.lower().split(":"))


Candidates = dict[SeriesId, pd.DataFrame]


def ask_which(file: InputFile, candidates: Candidates, fault: str = "holds several series") -> InputError:
    labels = "; ".join(series.label for series in candidates)
    if file.is_workbook:
        return file.error(f"{fault}: {labels}. Keep one of them on the sheet.")
    return file.error(f"{fault}: {labels}. Choose one with layer on {file.key}.")


def _named(file: InputFile, candidates: Candidates, layer: str) -> Candidates:
    named = [series for series in candidates if series.name == layer]
    named = named or [series for series in candidates if series.site == layer]
    named = named or [series for series in candidates if series.answers_to(layer)]
    if not named:
        known = dict.fromkeys([*(each.site for each in candidates), *(each.name for each in candidates)])
        raise file.error(f'has no site or series "{layer}". {suggest(layer, known)}')
    return {series: candidates[series] for series in named}


def series_at_one_site(file: InputFile, readings: pd.DataFrame) -> Candidates:
    """The series that have values, and that `layer` allows. In a workbook, `layer` is the sheet."""
    candidates = {
        SeriesId(*map(str, ids)): rows
        for ids, rows in readings.groupby([*SERIES, "description"], sort=False)
        if rows["value"].notna().any()
    }
    if file.spec.layer and not file.is_workbook:
        candidates = _named(file, candidates, file.spec.layer)
    sites = list(dict.fromkeys(series.site for series in candidates))
    if len(sites) > 1:
        raise file.error(f"holds the sites {quoted(sites)}. Choose one with layer on {file.key}.")
    file.understood(f"USGS site {sites[0]}")
    return candidates
