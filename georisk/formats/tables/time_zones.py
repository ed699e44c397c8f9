"""Time zones that a table states apart from its dates, in a header or in a column of their own."""

import re

from georisk.formats.headers import words
from georisk.formats.parsing import ZONES

_OFFSET = r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?"
_IN_HEADER = re.compile(
    rf"(?i)(?<![a-z])((?:UTC|GMT) ?[-+]\d\d?(?::?[0-5]\d)?|{'|'.join(ZONES)})(?![a-z])"
    r"|[(\[]((?-i:[A-Z]{1,3}[SD]T)|Z|[-+]\d\d:\d\d)[)\]]"
)


def is_zone_column(header: str) -> bool:
    """Such as the USGS's tz_cd."""
    return bool(re.fullmatch(r"(tz|time[ _-]?zone|utc[ _-]offset)([ _-](cd|code|name))?", words(header)))


def header_zone(header: str) -> str:
    """The zone in "Time (CDT)", "datetime_utc" or "Time (UTC+10)", or else ""."""
    found = _IN_HEADER.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
    return (found[1] or found[2]).upper() if found else ""


def without_zone(header: str) -> str:
    bare = _IN_HEADER.sub("", re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", header))
    return re.sub(r"[(\[]\s*[)\]]", "", bare).strip(" _-")


def hours_ahead(zone: str) -> float | None:
    """Of UTC, or None if the zone is not known."""
    if offset := re.fullmatch(_OFFSET, zone.upper()):
        hours = int(offset[2]) + int(offset[3] or 0) / 60
        return -hours if offset[1] == "-" else hours
    return 0 if zone.upper() == "Z" else ZONES.get(zone.upper())
