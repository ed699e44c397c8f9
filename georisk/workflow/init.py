"""The steps of `georisk init`, which starts a study from a user's own DEM, levees and population."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.defenses.crest_tables import Profile
from georisk.defenses.reaches import split_into_reaches
from georisk.defenses.starter_breaches import starter_breaches
from georisk.formats.clouds import Cloud, bare_earth, grid_over, is_cloud
from georisk.formats.files import Files, InputFile
from georisk.inputs.command_line import as_study_input, open_options
from georisk.inputs.dem import Dem
from georisk.inputs.features import no_features
from georisk.inputs.lidar import read_lidar
from georisk.inputs.population_fields import name_population_field
from georisk.inputs.terrain import labelled_windows
from georisk.publish import starter
from georisk.publish.folder import new_files
from georisk.study.values import FileSpec
from georisk.terrain.storage import tabulate_storage
from georisk.terrain.subbasins import derive_subbasins
from georisk.workflow.crests import CommandResult, OptionPaths, measure_levees

GRIDDED_DEM = "dem.tif"  # made from point clouds
# A flood's work goes as its area over the cube of the cell size. This many a metre take some 20 s a day.
SOLVER_WORK = 1500


def _gridded_dem(cloud_files: list[InputFile], scratch: Path, files: Files) -> Dem:
    """Writes a bare-earth DEM from point clouds, and opens it."""
    if not all(map(is_cloud, cloud_files)):
        raise InputError("--dem names both rasters and point clouds. Give the clouds with --lidar.")
    clouds = [Cloud(file) for file in cloud_files]
    grid = grid_over(clouds)
    starter.write_dem(scratch / GRIDDED_DEM, bare_earth(clouds, grid), grid)
    return Dem([files.open(FileSpec(path=str(scratch / GRIDDED_DEM)), "dem")])


def _low_ground(dem: Dem, subbasins: GeoDataFrame) -> FloatArray:
    """For each subbasin, the height in m that a quarter of its area lies below."""
    storage = tabulate_storage(labelled_windows(dem, subbasins), subbasins["id"], dem.grid.cell_area)
    whole_areas = storage.groupby("subbasin")["area_m2"].transform("max")
    a_quarter_or_more = storage[storage["area_m2"] >= whole_areas / 4]
    return a_quarter_or_more.groupby("subbasin")["stage_m"].min().reindex(subbasins["id"]).to_numpy()


def _breaches(
    profiles: list[Profile], reaches: GeoDataFrame, subbasins: GeoDataFrame, dem: Dem
) -> list[dict[str, Any]]:
    """A first breach for each basin, with its points in the DEM's own coordinates."""
    breaches = starter_breaches(profiles, reaches, subbasins, partial(dem.sample, dem.grid))
    for breach in breaches:
        breach["at"] = dem.as_users_point(*breach["at"])
        breach["toward"] = dem.as_users_point(*breach["toward"])
    return breaches


def _solver_cell_size(subbasins: GeoDataFrame, grid: Grid) -> float:
    """In m: the whole number of the DEM's cells that makes a flood's work about SOLVER_WORK."""
    dem_cells = max(round(np.cbrt(subbasins.area.sum() / SOLVER_WORK) / grid.cell_size), 1)
    return round(dem_cells * grid.cell_size, 6)


def _subbasin_table(subbasins: GeoDataFrame, reaches: GeoDataFrame) -> pd.DataFrame:
    protected = reaches.get("subbasin", pd.Series())
    return pd.DataFrame(
        {
            "subbasin": subbasins["id"],
            "basin": subbasins["basin"],
            "area_km2": subbasins.area / 1e6,
            "reaches": [(protected == name).sum() for name in subbasins["id"]],
        }
    )


def start_study(paths: OptionPaths, settings: list[str], folder: Path, search: float) -> CommandResult:
    """Writes a study file to `folder`, and a GeoPackage of the subbasins and reaches that it derives."""
    opened, files = open_options(paths, settings)
    lidar_files = opened["lidar"]
    levees = opened["levees"][0] if opened["levees"] else None
    with new_files(folder, ["study.toml", starter.SYSTEM_FILE]) as scratch:
        dem_inputs: list[object]
        if any(map(is_cloud, opened["dem"])):
            dem = _gridded_dem(opened["dem"], scratch, files)
            dem_inputs = [GRIDDED_DEM]
            lidar_files = lidar_files + opened["dem"]  # The clouds also serve for the crests.
        else:
            dem = Dem(opened["dem"])
            dem_inputs = [as_study_input(file, folder) for file in opened["dem"]]
        grid = dem.grid
        lidar = read_lidar(lidar_files, dem)
        lines, profiles = measure_levees(levees, lidar, grid, search) if levees else (no_features(), [])
        lines = lines[lines["id"].isin([profile.reach for profile in profiles])]
        population = None
        if opened["population"]:
            population = as_study_input(name_population_field(opened["population"][0], grid), folder)

        subbasins = derive_subbasins(dem, lines, files.diagnostics, levees.spec.path if levees else "")
        low_ground = _low_ground(dem, subbasins)
        reaches = split_into_reaches(lines, profiles, subbasins, low_ground) if profiles else lines
        breaches = _breaches(profiles, reaches, subbasins, dem)

        starter.write_system(scratch, subbasins, reaches, grid)
        starter.write_study_file(
            scratch,
            name=folder.resolve().name,
            datum=files.datum,
            dem=dem_inputs[0] if len(dem_inputs) == 1 else dem_inputs,
            lidar=[as_study_input(file, folder) for file in lidar_files],
            search=search,
            cell_size=_solver_cell_size(subbasins, grid),
            has_reaches=bool(profiles),
            population=population,
            breaches=breaches,
            stage=round(float(np.nanmedian(low_ground)), 2),
        )
    return CommandResult(_subbasin_table(subbasins, reaches), files.diagnostics)
