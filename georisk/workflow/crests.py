"""The steps of `georisk crests`, which measures levee crests on a DEM or a point cloud."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
from geopandas import GeoDataFrame

from georisk.core.diagnostics import Diagnostics
from georisk.core.grid import Grid
from georisk.defenses.crest_tables import Profile
from georisk.defenses.low_spots import find_low_spots
from georisk.defenses.profiles import measure_reaches
from georisk.formats.clouds import grid_over, is_cloud
from georisk.formats.files import InputFile
from georisk.inputs.command_line import open_options
from georisk.inputs.dem import Dem
from georisk.inputs.lidar import Lidar, read_lidar
from georisk.inputs.reaches import read_reaches
from georisk.publish.contents.crests import reach_layer, station_layer, with_units, write_crests
from georisk.publish.folder import replacing

OptionPaths = dict[str, list[Path]]  # the files that were given for each of a command's options


class CommandResult(NamedTuple):
    """What a command that needs no study shows on the terminal."""

    table: pd.DataFrame
    diagnostics: Diagnostics


def measure_levees(
    file: InputFile, lidar: Lidar, grid: Grid, search: float
) -> tuple[GeoDataFrame, list[Profile]]:
    """The file's lines, and the crest's profile along those that lie on the lidar.

    The crest is sought up to `search` m to either side of a line.
    """
    lines = read_reaches(file, grid)
    profiles = measure_reaches(lines, lidar, grid, search, file.diagnostics, file.spec.path)
    if not any(profile.table["crest"].notna().any() for profile in profiles):
        raise file.error(
            "misses the lidar: no line has a height along it. Check that they cover the same place."
        )
    off_the_lidar = len(lines) - len({profile.reach for profile in profiles})
    if off_the_lidar:
        file.warn(f"{off_the_lidar:,} of its {len(lines):,} reaches lie off the lidar, and were left out.")
    return lines, profiles


def make_crests(paths: OptionPaths, settings: list[str], out: Path, search: float) -> CommandResult:
    """Writes the GeoPackage `out`. `settings` are the command's `--set` options."""
    opened, files = open_options(paths, settings)
    with replacing(out, ".gpkg", files.paths, ["reaches", "stations", "low_spots"]) as scratch:
        rasters = [file for file in opened["dem"] if not is_cloud(file)]
        clouds = [file for file in opened["dem"] if is_cloud(file)]
        lidar = read_lidar([*opened["lidar"], *clouds], Dem(rasters) if rasters else None)
        grid = lidar.dems[-1].grid if lidar.dems else grid_over(lidar.clouds)
        lines, profiles = measure_levees(opened["levees"][0], lidar, grid, search)
        reaches = reach_layer(lines, profiles)
        low_spots = find_low_spots(profiles)
        write_crests(scratch, reaches, station_layer(profiles), low_spots, grid)

    table = reaches[["id", "length", "crest", "crest_min", "source", "difference"]]
    table = table.assign(low_spots=[(low_spots["reach"] == name).sum() for name in table["id"]])
    return CommandResult(with_units(table), files.diagnostics)
