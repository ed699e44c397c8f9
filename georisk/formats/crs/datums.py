"""Vertical datums: what a CRS says of them, and which spellings are one datum."""

import re
from functools import cache

from pyproj import CRS
from pyproj.database import query_crs_info
from pyproj.enums import PJType

ELLIPSOID = "the ellipsoid"
# "unknown", "VCS_Unknown", or nothing but punctuation
_NO_NAME = re.compile(
    r"(?i)\W*($|unknown|unnamed|undefined|unspecified|not specified|user.defined|vcs.?unknown)"
)
_END_OF_NAME = re.compile(r"(?i)[ _](?:height|depth)|[ _]\(")  # " height" in "NAVD88 height (ftUS)"
_AXIS_OR_UNIT = re.compile(r"height|depth|\((m|met(er|re)s?|ft|ftus|feet)\)")  # "height", "(ftus)"
_PUNCTUATION_OR_CENTURY = re.compile(r"[^a-z0-9]|(?<!\d)19(?=\d\d)")  # " " and "19" in "navd 1988"
_EPOCH = re.compile(r"\d{4}\.\d+")  # "2004.65"
# Writers add a geoid's name, a unit or a prefix to these two in many ways, as in "navd88geoid12b".
_AMERICAN_SPELLINGS = {
    "navd88": re.compile(r"^navd$|navd(of)?88|northamericanverticaldatum(of)?88"),
    "ngvd29": re.compile(r"^ngvd$|ngvd(of)?29|(nationalgeodetic|northamerican)verticaldatum(of)?29"),
}
# The datums of the tide or of one station, as NOAA and the charts write them: "mllw", "meanhighwater"
_GAUGE_DATUM = re.compile(
    r"(mllw|mlws?|mhws?|mhhw|l?msl|mtl|dtl|lat|hat|lwd|crd|cd|stnd)(\d+|ft|m)?"
    r"|mean\w*(water|tide|sealevel)\w*|\w*astronomicaltide|(station|chart|lowwater|gau?ge)(datum|zero)?"
)


def vertical_part(crs: CRS | None) -> CRS | None:
    """The vertical CRS within a compound one, or None."""
    if not crs:
        return None
    for part in crs.sub_crs_list:
        unbound = part.source_crs if part.is_bound else part  # A bound CRS comes with a transformation.
        if unbound and unbound.is_vertical:
            return unbound
    return None


def height_unit(crs: CRS | None) -> str | None:
    """The unit of a compound CRS's heights, such as "US survey foot", or None."""
    vertical = vertical_part(crs)
    return vertical.axis_info[0].unit_name if vertical else None


def short_name(name: str | None) -> str | None:
    """NAVD88 for "NAVD88 height (ftUS)", and None for a name such as "unknown" or an empty one."""
    if not name:
        return None
    if "ellipsoid" in name.lower():
        return ELLIPSOID
    if _NO_NAME.match(name):
        return None
    return _END_OF_NAME.split(name)[0]


def datum_names(vertical: CRS | None) -> list[str]:
    """A vertical CRS's short name and its datum's full one, or as many of the two as it has."""
    if vertical is None:
        return []
    names = [short_name(vertical.name)]
    if vertical.datum:
        names.append(short_name(vertical.datum.name))
    return [name for name in names if name]


def datum_of(crs: CRS | None) -> str | None:
    """The short name of a compound CRS's vertical datum, or None."""
    names = datum_names(vertical_part(crs))
    return names[0] if names else None


def _datum_key(name: str) -> str:
    """What the spellings of one datum share. An epoch, as in NAVD88 (2004.65), makes another datum."""
    if short_name(name) == ELLIPSOID:
        return ELLIPSOID
    bare = _AXIS_OR_UNIT.sub("", name.lower())
    key = _PUNCTUATION_OR_CENTURY.sub("", bare)
    for american_key, spellings in _AMERICAN_SPELLINGS.items():
        if spellings.search(key):
            return american_key + "".join(_EPOCH.findall(name))
    return key


def is_tidal_or_station_datum(name: str) -> bool:
    """Whether a datum is one that only a gauge or a chart has, such as MLLW or "gauge zero"."""
    return bool(_GAUGE_DATUM.fullmatch(_datum_key(name)))


@cache
def _full_names() -> dict[str, str]:
    """The datum of each vertical CRS in the EPSG register, both as keys: Normaal Amsterdams Peil for NAP."""
    by_whole_name = {}
    by_name_without_geoid = {}  # CGVD2013(CGG2013) is commonly written without the geoid that realises it.
    for entry in query_crs_info("EPSG", PJType.VERTICAL_CRS):
        names = datum_names(CRS.from_epsg(entry.code))
        if len(names) == 2:
            short, full = names
            by_whole_name[_datum_key(short)] = _datum_key(full)
            by_name_without_geoid[_datum_key(short.partition("(")[0])] = _datum_key(full)
    return by_name_without_geoid | by_whole_name


def same_datum(first: str, second: str) -> bool:
    """Whether two names are spellings of one datum, be they abbreviated or in full."""
    first_key = _datum_key(first)
    second_key = _datum_key(second)
    if first_key == second_key:
        return True  # This spares reading the register.
    full_names = _full_names()
    return full_names.get(first_key, first_key) == full_names.get(second_key, second_key)
