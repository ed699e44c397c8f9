"""What a column's or a field's name says of its unit and its datum."""

import re

# The units that a header may end in, as the alternatives of a regular expression.
UNITS = (
    r"m|met(?:er|re)s?|cm|mm|km|nmi|ft|feet|foot|in|inch(?:es)?"
    r"|s|sec|seconds?|min|minutes?|h|hrs?|hours?|d|days?"
    r"|m3s|ft3s|cms|cumecs?|k?cfs|gpm|ml[_/]?d(?:ay)?|gl[_/]d(?:ay)?"
    r"|kt|kmh|ms|mb|hpa"
)
CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])")  # between "Level" and "Ft" in "LevelFt"
_IN_BRACKETS = re.compile(r"[(\[]\s*([^)\]]+?)\s*[)\]]")  # "(ft)", "[m NAVD88]"
# " NAVD88" in "ft NAVD88", " above sea level" in "m above sea level"
_DATUM_AFTER_UNIT = re.compile(r"(?i)[ ,]+(above|\+?[a-z]{3,4} ?\d\d\b|\+?nap|msl|ml?[lh]h?w|odn).*")
# "_in_" in "level_in_feet", where it is no inch. In "rain_in_hr" it is one.
_PREPOSITION_IN = re.compile(rf" in |[_-]in[_-](?!hr?$)(?=(?:m3|us|{UNITS})(?![a-z]))")
# "_ft" in "stage_ft_navd88", "_m3_s" in "flow_m3_s"
_UNIT_AS_WORD = re.compile(
    rf"(?i)[_ ./-]((?:m|ft)3[_ /-]s|(?:mm|in)[_ /-]?hr?|us[_ -]?ft|{UNITS})(?=$|[_ .-])"
)
# " (ft)" in "Level (ft)", "_in_feet" in "level_in_feet"
_UNIT_ENDING = re.compile(rf"(?i)\s*[(\[].*|([_ ]in)?[_ ]((m|ft)3[_/]s|{UNITS})$")
_AMERICAN_DATUM = re.compile(r"(?i)(?<![a-z])(navd|ngvd)[ _-]?(?:19)?(88|29)")  # "NAVD 1988", "ngvd29"
_TIDAL_DATUM = re.compile(r"(?<![a-z])(msl|mllw|mlw|mhw|mhhw|nap|odn)(?![a-z])")  # in "level_mllw"
_PERCENT = re.compile(r"(?i)%|percent|pct")  # in "damage_pct"


def words(header: str) -> str:
    """The header in lower case, with its words parted: "level_ft" for "LevelFt"."""
    return CAMEL_CASE_JOINT.sub("_", header).lower()


def header_unit(header: str) -> str | None:
    """The unit in "Level (ft)", "level [ft]" or "stage_ft_navd88", or None if the header gives none."""
    if bracketed := _IN_BRACKETS.search(header):
        return _DATUM_AFTER_UNIT.sub("", bracketed[1])
    without_preposition = _PREPOSITION_IN.sub(" ", words(header))
    unit = _UNIT_AS_WORD.search(without_preposition)
    return unit[1].replace(" ", "_") if unit else None


def bare_name(header: str) -> str:
    """The header without its unit, in lower case and with spaces: "water level" for "Water_Level (ft)"."""
    name = _UNIT_ENDING.sub("", header)
    return " ".join(name.lower().replace("_", " ").split())


def header_datum(header: str) -> str | None:
    """The datum NAVD88 or NGVD29, if the header names it in any spelling."""
    datum = _AMERICAN_DATUM.search(header)
    return (datum[1] + datum[2]).upper() if datum else None


def tidal_datum(header: str) -> str | None:
    """The abbreviation of a datum based on the tide or on sea level, such as MLLW, if the header has one."""
    datum = _TIDAL_DATUM.search(words(header))
    return datum[1].upper() if datum else None


def is_percent(header: str) -> bool:
    """Whether the header says that its values are percentages."""
    return bool(_PERCENT.search(header))
