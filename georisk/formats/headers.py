"""What a column's or a field's name says of its unit and its datum."""

import re

UNITS = (
    r"m|met(?:er|re)s?|cm|mm|km|nmi|ft|feet|foot|in|inch(?:es)?|s|sec|seconds?|min|minutes?|h|hrs?|hours?|d|days?"
    r"|m3s|ft3s|cms|cumecs?|k?cfs|gpm|ml[_/]?d(?:ay)?|gl[_/]d(?:ay)?|kt|kmh|ms|mb|hpa"
)


def words(header: str) -> str:
    """In lower case, with "LevelFt" parted into two words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header).lower()


def header_unit(header: str) -> str | None:
    """The unit in "Level (ft)", "level [ft]" or "stage_ft_navd88"."""
    if bracketed := re.search(r"[(\[]\s*([^)\]]+?)\s*[)\]]", header):
        return re.sub(r"(?i)[ ,]+(above|\+?[a-z]{3,4} ?\d\d\b|\+?nap|msl|ml?[lh]h?w|odn).*", "", bracketed[1])
    ending = re.search(
        rf"(?i)[_ ./-]((?:m|ft)3[_ /-]s|(?:mm|in)[_ /-]?hr?|us[_ -]?ft|{UNITS})(?=$|[_ .-])",
        re.sub(rf" in |[_-]in[_-](?!hr?$)(?=(?:m3|us|{UNITS})(?![a-z]))", " ", words(header)),
    )
    return ending[1].replace(" ", "_") if ending else None


def bare_name(header: str) -> str:
    """In lower case, without its unit, and with spaces between its words."""
    name = re.sub(rf"(?i)\s*[(\[].*|([_ ]in)?[_ ]((m|ft)3[_/]s|{UNITS})$", "", header)
    return " ".join(name.lower().replace("_", " ").split())


def header_datum(header: str) -> str | None:
    found = re.search(r"(?i)(?<![a-z])(navd|ngvd)[ _-]?(?:19)?(88|29)", header)
    return (found[1] + found[2]).upper() if found else None


def tidal_datum(header: str) -> str | None:
    found = re.search(r"(?<![a-z])(msl|mllw|mlw|mhw|mhhw|nap|odn)(?![a-z])", words(header))
    return found[1].upper() if found else None


def is_percent(header: str) -> bool:
    return bool(re.search(r"(?i)%|percent|pct", header))
