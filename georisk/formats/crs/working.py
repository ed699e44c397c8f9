"""Chooses the coordinate system in which a study is computed."""

from pyproj import CRS, Proj

from georisk.formats.crs.longitudes import full_turn
from georisk.formats.crs.transforms import WGS84, transformer
from georisk.formats.files import InputFile

DISTORTION = 0.01  # of lengths, beyond which a projection is replaced by UTM


def _is_near_its_edge(crs: CRS, x: float, longitude: float, latitude: float) -> bool:
    """A world map, such as web Mercator, would put the two halves of a town at 180° at its two ends."""
    if full_turn(crs) is None:
        return False
    (west, east), _ = Proj(crs)([longitude - 1, longitude + 1], [latitude] * 2)
    return not west < x < east


def _is_true_to_scale(crs: CRS, longitude: float, latitude: float) -> bool:
    scale = Proj(crs).get_factors(longitude, latitude)
    return max(abs(scale.meridional_scale - 1), abs(scale.parallel_scale - 1)) <= DISTORTION


def _utm_zone(longitude: float, latitude: float) -> CRS:
    """The UTM zone on WGS 84 at a place. There are 60, each 6° wide, counted eastward from 180°."""
    first_zone_code = 32601 if latitude >= 0 else 32701
    zones_to_the_west = int((longitude + 180) // 6) % 60
    return CRS.from_epsg(first_zone_code + zones_to_the_west)


def working_crs(file: InputFile, crs: CRS, x: float, y: float) -> CRS:
    """The file's own `crs`, if it is true to scale round the point (x, y), or else the UTM zone there."""
    longitude, latitude = transformer(crs, WGS84).transform(x, y)
    if not (abs(longitude) <= 360 and abs(latitude) <= 90):
        fault = f'its centre, ({x:.0f}, {y:.0f}), is not on the globe in "{crs.name}"'
        raise file.error(f"{fault}. Set crs on {file.key} to the right one.")
    if not crs.is_projected:
        reason = "is in degrees"
    elif _is_near_its_edge(crs, x, longitude, latitude):
        reason = "has its edge near here"
    elif not _is_true_to_scale(crs, longitude, latitude):
        reason = "distorts areas here"
    else:
        return crs
    utm = _utm_zone(longitude, latitude)
    file.assume(f"The CRS of {file.spec.path}, {crs.name}, {reason}, so {utm.name} is used.")
    return utm
