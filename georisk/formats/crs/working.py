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


def working_crs(file: InputFile, crs: CRS, x: float, y: float) -> CRS:
    """The file's own CRS, if it is true to scale round the point, or else the UTM zone there."""
    longitude, latitude = transformer(crs, WGS84).transform(x, y)
    if not (abs(longitude) <= 360 and abs(latitude) <= 90):
        fault = f'its centre, ({x:.0f}, {y:.0f}), is not on the globe in "{crs.name}"'
        raise file.error(f"{fault}. Set crs on {file.key} to the right one.")
    reason = "distorts areas here" if crs.is_projected else "is in degrees"
    if crs.is_projected and _is_near_its_edge(crs, x, longitude, latitude):
        reason = "has its edge near here"
    elif crs.is_projected:
        scale = Proj(crs).get_factors(longitude, latitude)
        if max(abs(scale.meridional_scale - 1), abs(scale.parallel_scale - 1)) <= DISTORTION:
            return crs
    utm = CRS.from_epsg((32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60)
    file.assume(f"The CRS of {file.spec.path}, {crs.name}, {reason}, so {utm.name} is used.")
    return utm
