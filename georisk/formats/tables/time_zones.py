"""Time zones, and how a table states one apart from its dates: in a header, or in a column of their own."""

import re

from georisk.formats.headers import CAMEL_CASE_JOINT, words

# Standard time in North America, by the letters before "ST". Daylight time is an hour ahead of it.
_AMERICAN = {"E": -5, "C": -6, "M": -7, "P": -8, "AK": -9, "H": -10, "A": -4}
ZONES = (  # hours ahead of UTC
    {f"{name}ST": hours for name, hours in _AMERICAN.items()}
    | {f"{name}DT": hours + 1 for name, hours in _AMERICAN.items()}
    | {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
)
ZONE_NAMES = "|".join(ZONES)  # as the alternatives of a regular expression

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?")  # "UTC+10", "-05:00"
_ZONE_IN_HEADER = re.compile(
    rf"(?i)(?<![a-z])((?:UTC|GMT) ?[-+]\d\d?(?::?[0-5]\d)?|{ZONE_NAMES})(?![a-z])"  # "UTC+10", "cdt"
    r"|[(\[]((?-i:[A-Z]{1,3}[SD]T)|Z|[-+]\d\d:\d\d)[)\]]"  # only in brackets: "(AEST)", "[Z]", "(+10:00)"
)
_ZONE_COLUMN = re.compile(r"(tz|time[ _-]?zone|utc[ _-]offset)([ _-](cd|code|name))?")  # "tz_cd"
_BEFORE_CAPITALS = re.compile(r"(?<=[a-z])(?=[A-Z]{3})")  # between "Time" and "UTC" in "TimeUTC"
_EMPTY_BRACKETS = re.compile(r"[(\[]\s*[)\]]")  # "()"


def is_zone_column(header: str) -> bool:
    """Whether a header is that of a column of time zones, such as the USGS's tz_cd."""
    return bool(_ZONE_COLUMN.fullmatch(words(header)))


def header_zone(header: str) -> str:
    """The zone in "Time (CDT)", "datetime_utc" or "Time (UTC+10)", or else ""."""
    zone = _ZONE_IN_HEADER.search(CAMEL_CASE_JOINT.sub(" ", header))
    return (zone[1] or zone[2]).upper() if zone else ""


def without_zone(header: str) -> str:
    """The header without its time zone: "Time" for "Time (CDT)"."""
    spaced = _BEFORE_CAPITALS.sub(" ", header)
    remainder = _ZONE_IN_HEADER.sub("", spaced)
    return _EMPTY_BRACKETS.sub("", remainder).strip(" _-")


def hours_ahead(zone: str) -> float | None:
    """The hours by which a zone is ahead of UTC, or None if the zone is not known."""
    zone = zone.upper()
    if offset := _OFFSET.fullmatch(zone):
        sign, whole_hours, minutes = offset.groups("0")
        hours = int(whole_hours) + int(minutes) / 60
        return -hours if sign == "-" else hours
    return 0 if zone == "Z" else ZONES.get(zone)
