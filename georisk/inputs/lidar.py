"""What crests are measured on: DEMs and point clouds."""

from dataclasses import dataclass, field

from georisk.formats.clouds import Cloud, is_cloud
from georisk.formats.crs.transforms import check_accuracy
from georisk.formats.files import InputFile
from georisk.inputs.dem import Dem


@dataclass(frozen=True)
class Lidar:
    """The surveys on which the crests of reaches can be measured."""

    dems: list[Dem] = field(default_factory=list)  # best first
    clouds: list[Cloud] = field(default_factory=list)


def read_lidar(files: list[InputFile], dem: Dem | None = None) -> Lidar:
    """Opens point clouds and rasters. The rasters are tiles of a finer DEM, which goes before `dem`."""
    rasters = [file for file in files if not is_cloud(file)]
    dems = [Dem(rasters)] if rasters else []
    clouds = [Cloud(file) for file in files if is_cloud(file)]
    if dem:
        dems.append(dem)
        for cloud in clouds:
            check_accuracy(cloud.file, cloud.crs, dem.grid)
    return Lidar(dems, clouds)
