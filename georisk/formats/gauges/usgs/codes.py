"""The USGS's codes for what was measured, and for what qualifies a peak."""

from typing import NamedTuple


class Parameter(NamedTuple):
    """A kind of water level that the USGS measures."""

    name: str
    datum: str | None  # None for the gauge's own zero


DISCHARGE = "00060"  # in ft³/s
GAUGE_HEIGHT = "00065"
TIDAL_ELEVATION = "72279"
LEVELS = {  # all in feet
    GAUGE_HEIGHT: Parameter("gauge height", None),
    "62614": Parameter("lake elevation", "NGVD29"),
    "62615": Parameter("lake elevation", "NAVD88"),
    "62619": Parameter("estuary or ocean elevation", "NGVD29"),
    "62620": Parameter("estuary or ocean elevation", "NAVD88"),
    "63158": Parameter("stream elevation", "NGVD29"),
    "63160": Parameter("stream elevation", "NAVD88"),
    TIDAL_ELEVATION: Parameter("tidal elevation", "NAVD88"),
}

# The Water Data API's qualifiers, as the old service's peak_cd.
PEAK_CODES = {
    "MAXDAILYMEAN": "1",
    "ESTIMATED": "2",
    "DAMFAILURE": "3",
    "LESSTHAN": "4",
    "UNKNOWNREGULATION": "5",
    "REGULATED": "6",
    "HISTORIC": "7",
    "GREATERTHAN": "8",
    "EVENT": "9",
    "YEARUNKNOWN": "A",
    "DAYUNKNOWN": "Bd",
    "MONTHUNKNOWN": "Bm",
    "URBAN": "C",
    "OTHERAGENCY": "F",
    "OPPORTUNISTIC": "O",
    "REVISED": "R",
}
# And as its gage_ht_cd.
HEIGHT_CODES = {
    "BACKWATER": "1",
    "NOTMAXGH": "2",
    "DIFFDATUM": "3",
    "BLWMIN": "4",
    "ESTIMATED": "5",
    "DATUMCHANGE": "6",
    "DEBRIS": "7",
    "TIDE": "8",
}
# The first marks a year's highest stage that came apart from its peak flow.
WITHOUT_CODE = frozenset({"GHNOTASSCPKQ", "APPROVED", "FORCEINTERPOLATION", "ICE", "ZEROFLOW"})
