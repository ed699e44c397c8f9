"""Vertical datums: what a CRS says of them, and which spellings are one datum."""

import re
from functools import cache

from pyproj import CRS
from pyproj.database import query_crs_info
from pyproj.enums import PJType

ELLIPSOID = "the ellipsoid"
_NO_NAME = r"(?i)\W*($|unknown|unnamed|undefined|unspecified|not specified|user.defined|vcs.?unknown)"
_NOT_OF_THE_NAME = r"height|depth|\((m|met(er|re)s?|ft|ftus|feet)\)"
# Writers add a geoid's name, a unit or a prefix to these two in many ways.
_AMERICAN = {
    "navd88": r"^navd$|navd(of)?88|northamericanverticaldatum(of)?88",
    "ngvd29": r"^ngvd$|ngvd(of)?29|(nationalgeodetic|northamerican)verticaldatum(of)?29",
}
# Of the tide or of one station, as NOAA and the charts abbreviate them or spell them out.
_OF_A_GAUGE = (
    r"(mllw|mlws?|mhws?|mhhw|l?msl|mtl|dtl|lat|hat|lwd|crd|cd|stnd)(\d+|ft|m)?"
    r"|mean\w*(water|tide|sealevel)\w*|\w*astronomicaltide|(station|chart|lowwater|gau?ge)(datum|zero)?"
)


def vertical_part(crs: CRS | None) -> CRS | None:
    parts = (part.source_crs if part.is_bound else part for part in (crs.sub_crs_list if crs else []))
    return next((part for part in parts if part and part.is_vertical), None)


def height_unit(crs: CRS | None) -> str | None:
    vertical = vertical_part(crs)
    return vertical.axis_info[0].unit_name if vertical else None


def short_name(name: str | None) -> str | None:
    """NAVD88 for "NAVD88 height (ftUS)", and None for a name such as "unknown" or an empty one."""
    if name and "ellipsoid" in name.lower():
        return ELLIPSOID
    if not name or re.match(_NO_NAME, name):
        return None
    return re.split(r"(?i)[ _](?:height|depth)|[ _]\(", name)[0]


def datum_names(vertical: CRS | None) -> list[str]:
    """A vertical CRS's short name and its datum's full one, or as many of the two as it has."""
    if vertical is None:
        return []
    names = short_name(vertical.name), short_name(vertical.datum.name if vertical.datum else None)
    return [name for name in names if name]


def _letters(name: str) -> str:
    """A name without its spelling. An epoch, as in NAVD88 (2004.65), makes another datum, and is kept."""
    if short_name(name) == ELLIPSOID:
        return ELLIPSOID
    letters = re.sub(r"[^a-z0-9]|(?<!\d)19(?=\d\d)", "", re.sub(_NOT_OF_THE_NAME, "", name.lower()))
    for key, spellings in _AMERICAN.items():
        if re.search(spellings, letters):
            return key + "".join(re.findall(r"\d{4}\.\d+", name))
    return letters


def is_tidal_or_station_datum(name: str) -> bool:
    return bool(re.fullmatch(_OF_A_GAUGE, _letters(name)))


@cache
def _full_names() -> dict[str, str]:
    """The datum of each vertical CRS in the EPSG register: Normaal Amsterdams Peil for NAP."""
    register = query_crs_info("EPSG", PJType.VERTICAL_CRS)
    pairs = [pair for entry in register if len(pair := datum_names(CRS.from_epsg(entry.code))) == 2]
    # CGVD2013(CGG2013) is commonly written without the geoid that realises it.
    unrealised = {_letters(pair[0].partition("(")[0]): _letters(pair[-1]) for pair in pairs}
    return unrealised | {_letters(pair[0]): _letters(pair[-1]) for pair in pairs}


def same_datum(one: str, other: str) -> bool:
    one, other = _letters(one), _letters(other)
    return one == other or _full_names().get(one, one) == _full_names().get(other, other)
