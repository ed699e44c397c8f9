"""Settles a file's CRS, unit and vertical datum. What the study says overrides what the file states.

Readers reach these functions through the methods of `InputFile`.
"""

from typing import TYPE_CHECKING

from pyproj import CRS
from pyproj.exceptions import CRSError

from georisk.formats.crs.datums import (
    datum_names,
    height_unit,
    is_tidal_or_station_datum,
    same_datum,
    short_name,
    vertical_part,
)
from georisk.formats.headers import tidal_datum
from georisk.study.quantities import LENGTH, Kind, unit_factor

if TYPE_CHECKING:
    from georisk.formats.files import InputFile

SAME_UNIT = 1e-4  # the relative difference within which two units are one, as the foot and the survey foot
_GROUND_KEYS = ("terrain.dem", "the dem ", "the lidar ")  # in a study, and as the options of a command


def choose_crs(file: "InputFile", stated: object) -> CRS:
    """The study's `crs` for the file, or else the `stated` one, in any form that pyproj takes."""
    chosen = file.spec.crs or stated
    if not chosen:
        raise file.error(f'states no coordinate system. Set crs on {file.key}, such as crs = "EPSG:26915".')
    try:
        crs = CRS.from_user_input(chosen)
    except CRSError:
        raise file.error(f'crs "{chosen}" is not known. Give an EPSG code, such as "EPSG:26915".') from None
    if not (crs.is_projected or crs.is_geographic):
        raise file.error(f'"{crs.name}" is not tied to the earth. Set crs on {file.key} to the real one.')
    if file.spec.crs and stated:
        stated_crs = CRS.from_user_input(stated)
        if not crs.to_2d().equals(stated_crs.to_2d(), ignore_axis_order=True):
            file.warn(f'states "{stated_crs.name}", but the study says "{crs.name}", which was used.')
    file.understood(crs.name)
    return crs


def si_symbol(kind: Kind) -> str:
    """The SI unit of a kind of quantity as messages write it, such as "m3/s"."""
    return kind.si.replace("**", "")


def _height_unit_from_crs(file: "InputFile", crs: CRS) -> str | None:
    """The unit of the vertical CRS. Without one, heights beside coordinates in feet could be in either."""
    unit = height_unit(crs)
    if not unit and crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1:
        raise file.error(
            f"its CRS is in {crs.axis_info[0].unit_name}, and it states no unit for its heights. "
            f'Set unit = "us-ft", "ft" or "m" on {file.key}.'
        )
    return unit


def _is_another_unit(unit: str, kind: Kind, factor: float) -> bool:
    """Whether `unit` is known, and its SI value is not `factor`."""
    try:
        return abs(unit_factor(unit, kind) / factor - 1) > SAME_UNIT
    except ValueError:
        return False


def factor_to_si(file: "InputFile", kind: Kind, stated: str | None, crs: CRS | None) -> float:
    """The SI value of the file's unit: the study's `unit`, the `stated` one, that of the CRS, or else SI."""
    if kind == LENGTH and crs is not None and not (stated or file.spec.unit):
        stated = _height_unit_from_crs(file, crs)
    unit = file.spec.unit or stated
    if not unit:
        file.understood(f"values in {si_symbol(kind)} (no unit stated)")
        return 1.0
    try:
        factor = unit_factor(unit, kind)
    except ValueError as error:
        raise file.error(f"{error} Set unit on {file.key}.") from None
    if file.spec.unit and stated and _is_another_unit(stated, kind, factor):
        file.warn(f'states the unit "{stated}", but the study says "{file.spec.unit}", which was used.')
    file.understood(f"values in {unit}")
    return factor


def _warn_of_gauge_datum(file: "InputFile", datum: str) -> None:
    """Ground is seldom surveyed above a tide or a gauge's zero, unless its own file says so."""
    is_ground = file.key.startswith(_GROUND_KEYS)
    if is_tidal_or_station_datum(datum) and not is_ground:
        file.warn(
            f'is above "{datum}", a tidal or station datum. The study and its DEM name none, so the '
            f"ground was taken to be above it too. Set datum_offset on {file.key} to the height of that "
            f'datum on the DEM\'s, or datum = "{datum}" at the top of the study if the two are the same.'
        )


def _names_of_datum(file: "InputFile", stated: str | None, crs: CRS | None) -> list[str]:
    """The names of the file's datum: from the study, else from the CRS, else as `stated`."""
    if file.spec.datum:
        return [file.spec.datum]
    if names := datum_names(vertical_part(crs)):
        return names
    name = short_name(stated)
    return [name] if name else []


def offset_to_datum(file: "InputFile", stated: str | None, crs: CRS | None) -> float:
    """The height in m to add to the file's heights to bring them to the study's datum.

    It is the study's `datum_offset`, or 0: a file on another datum is refused and never converted. A study
    that has no datum yet takes the file's.
    """
    if file.spec.datum_offset is not None:
        file.understood(f"{file.spec.datum_offset:+g} m added for the datum")
        return file.spec.datum_offset
    names = _names_of_datum(file, stated, crs)
    if not names:
        return 0.0
    file_datum = names[0]
    if not file.files.datum:
        _warn_of_gauge_datum(file, file_datum)
        file.files.datum = file_datum
    study_datum = file.files.datum
    if not any(same_datum(study_datum, name) for name in names):
        raise file.error(
            f'its heights are above "{file_datum}", but the study\'s are above "{study_datum}". '
            f'Set datum_offset on {file.key} to the height to add, or datum = "{study_datum}" if the two '
            "are the same."
        )
    file.understood(f"datum {file_datum}")
    return 0.0


def warn_of_tidal_header(file: "InputFile", header: str) -> None:
    """Warn if a header names a tidal datum that is not the study's. They go by too many names to refuse."""
    column_datum = tidal_datum(header)
    if not column_datum or file.spec.given("datum", "datum_offset"):
        return
    study_datum = file.files.datum
    if study_datum and not same_datum(column_datum, study_datum):
        file.warn(
            f'"{header}" seems to be above {column_datum}, not "{study_datum}". '
            f"If so, set datum_offset on {file.key}."
        )
    # Heights on land are often said to be above mean sea level, whatever their datum.
    if not study_datum and column_datum != "MSL":
        _warn_of_gauge_datum(file, column_datum)
