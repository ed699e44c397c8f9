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

_AGENCY_PREFIX = re.compile(r"^usgs[-:]")  # the start of "usgs-07374000"
_NAME_SEPARATOR = re.compile(r"[:_]")  # in "07374000:00065" or "00065_00001"


class SeriesId(NamedTuple):
    """What tells one series of the USGS's from another. A part that the file does not give is ""."""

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
        """The series' name and what is known of it, for a message."""
        details = []
        if level := LEVELS.get(self.parameter):
            details.append(f"{level.name} above {level.datum or 'its own zero'}")
        if self.description:
            details.append(self.description)
        return f'"{self.name}" ({", ".join(details)})' if details else f'"{self.name}"'

    def answers_to(self, layer: str) -> bool:
        """Whether `layer` is the series' description, or some of the parts of its name."""
        if name_key(layer) in (name_key(self.description), name_key(self.sensor)):
            return True
        without_agency = _AGENCY_PREFIX.sub("", layer.strip().lower())
        parts = _NAME_SEPARATOR.split(without_agency)
        return set(parts) <= set(self.name.lower().split(":"))


Candidates = dict[SeriesId, pd.DataFrame]  # each series' rows of the readings


def ask_which(file: InputFile, candidates: Candidates, fault: str = "holds several series") -> InputError:
    """The error that lists the candidates, and says how to choose one."""
    labels = "; ".join(series.label for series in candidates)
    if file.is_workbook:
        return file.error(f"{fault}: {labels}. Keep one of them on the sheet.")
    return file.error(f"{fault}: {labels}. Choose one with layer on {file.key}.")


def _named_by_layer(file: InputFile, candidates: Candidates, layer: str) -> Candidates:
    """The series with `layer` as their whole name, or else as their site, or else that answer to it."""
    named = [series for series in candidates if series.name == layer]
    named = named or [series for series in candidates if series.site == layer]
    named = named or [series for series in candidates if series.answers_to(layer)]
    if not named:
        known = dict.fromkeys(
            [*(series.site for series in candidates), *(series.name for series in candidates)]
        )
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
        candidates = _named_by_layer(file, candidates, file.spec.layer)
    sites = list(dict.fromkeys(series.site for series in candidates))
    if len(sites) > 1:
        raise file.error(f"holds the sites {quoted(sites)}. Choose one with layer on {file.key}.")
    file.understood(f"USGS site {sites[0]}")
    return candidates
