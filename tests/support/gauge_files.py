"""Writes and fits synthetic gauge records."""

import numpy as np
import pytest

from georisk.formats.gauges.levels import read_record
from georisk.hazard.annual_maxima import annual_maxima


def warned(file):
    """All the warnings that reading a file gave, as one text."""
    return " ".join(file.files.diagnostics.warnings)


YEARS = np.arange(1991, 2021)
PEAKS = np.round(np.random.default_rng(4).gumbel(8, 0.6, len(YEARS)), 2)


def table(header, *columns):
    """The text of a CSV file with these columns."""
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def fitted(file, first_month=1):
    """The maxima that a fit would use, by year."""
    years = annual_maxima(read_record(file), first_month)
    return years[years["used"]].set_index("year")["maximum_m"].to_dict()


def by_year(levels, without=()):
    """What `fitted` should give for these levels in YEARS, without some of the years."""
    return pytest.approx(
        {year: level for year, level in zip(YEARS, levels, strict=True) if year not in without}
    )
