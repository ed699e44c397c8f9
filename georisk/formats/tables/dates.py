"""Reads dates and times of day, in the many ways that people and programs write them."""

import re
import warnings

import pandas as pd

from georisk.formats.tables.time_zones import ZONE_NAMES, ZONES

CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")  # "14:30", "36:00:15"

# These are left as text, which lets pandas choose the engine that matches them.
_ENDS_IN_ZONE = rf":\d\d(?:\.\d+)? ?(?:[AP]M )?(?:Z|[-+]\d\d(?::?\d\d)?|{ZONE_NAMES})$"  # "14:00-05:00"
_ISO_DATE = r"\d{4}-\d\d-\d\d"  # "2005-08-29"
_YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}),?"  # "29/08/2005", "8-29-2005"
_COMPACT_DATE = r"^(\d{4})\.?(\d\d)\.?(\d\d)(?=[ T]|$)"  # "20050829", "2005.08.29"
_HEC_DATE = r"^(\d\d?)([A-Za-z]{3})(\d{4})[,:]? ?"  # "29AUG2005"
_CLOCK_WITHOUT_COLON = r"^(.{8,}) ([0-2]\d)([0-5]\d)$"  # "2005-08-29 1400"
_NAMED_ZONE = rf" ({ZONE_NAMES})$"  # " CDT"
_END_OF_DAY = r"([ T])24:00"  # in "2005-08-29 24:00"
_MONTH_NUMBER = r"^\d{4}[-/](\d\d?)[-/]\d"  # "08" in "2005-08-29"
_YEAR_AND_MONTH_NAME = r"(?i)[a-z]{3}.*\d{4}|\d{4}.*[a-z]{3}"  # "29 Aug 2005"
_FOUR_DIGITS = re.compile(r"\d{4}")  # "2005"


def has_zone(texts: pd.Series) -> pd.Series:
    """Whether each text ends in a time zone, such as "Z", "-05:00" or "CDT"."""
    return texts.str.contains(_ENDS_IN_ZONE)


def _with_colon(match: re.Match[str]) -> str:
    """Four digits at the end are a time of day only if the year has come before them."""
    date, hours, minutes = match.groups()
    return f"{date} {hours}:{minutes}" if _FOUR_DIGITS.search(date) else match[0]


def _as_offset(match: re.Match[str]) -> str:
    """The offset of a named zone: " -0500" for " CDT"."""
    return f" {ZONES[match[1]]:+03}00"


def _standardised(texts: pd.Series, day_first: bool) -> pd.Series:
    """The texts in forms that pandas can read in only one way."""
    year_month_day = r"\3-\2-\1" if day_first else r"\3-\1-\2"
    texts = texts.str.replace(_YEAR_LAST, year_month_day, regex=True)
    texts = texts.str.replace(_COMPACT_DATE, r"\1-\2-\3", regex=True)
    texts = texts.str.replace(_HEC_DATE, r"\1 \2 \3 ", regex=True)
    texts = texts.str.replace(_CLOCK_WITHOUT_COLON, _with_colon, regex=True)
    return texts.str.replace(_NAMED_ZONE, _as_offset, regex=True)


def parse_dates(texts: pd.Series, day_first: bool) -> pd.Series:
    """The times in UTC, with NaT for a text that is no date. One with no zone is taken as UTC.

    `day_first` settles the order in a date that ends in its year, such as 01/02/2005.
    """
    if texts.str.match(_ISO_DATE).all():  # A gauge's million rows are read 30 times faster this way.
        dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if dates.notna().all():
            return dates
    texts = _standardised(texts, day_first)

    # pandas would swap the day and the month to make a date fit, so a month over 12 is blanked here.
    month = pd.to_numeric(texts.str.extract(_MONTH_NUMBER)[0])
    has_month_name = texts.str.contains(_YEAR_AND_MONTH_NAME) & month.isna()
    is_date = (month <= 12) | has_month_name

    # It does not know 24:00, which is 00:00 of the next day.
    from_midnight = texts.str.replace(_END_OF_DAY, r"\g<1>00:00", regex=True)
    extra_days = (from_midnight != texts).astype(int)
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(from_midnight.where(is_date), format="mixed", utc=True, errors="coerce")
    return dates + pd.to_timedelta(extra_days, "D")
