"""Writes and fits synthetic gauge records."""

import numpy as np
import pytest

from georisk.formats.gauges.levels import read_record
from georisk.hazard.annual_maxima import annual_maxima

FOOT = 0.3048


def warned(file):
    return " ".join(file.files.diagnostics.warnings)


YEARS = np.arange(1991, 2021)
PEAKS = np.round(np.random.default_rng(4).gumbel(8, 0.6, len(YEARS)), 2)


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def fitted(file, first_month=1):
    """The maxima that a fit would use, by year."""
    years = annual_maxima(read_record(file), first_month)
    return years[years["used"]].set_index("year")["maximum_m"].to_dict()


def by_year(levels, without=()):
    return pytest.approx(
        {year: level for year, level in zip(YEARS, levels, strict=True) if year not in without}
    )
