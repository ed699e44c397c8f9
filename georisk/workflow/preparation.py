"""The steps before a study exists: `georisk crests`, `storage` and `init`.

Each takes its files by the name of their option, and returns a table to show and its notes.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from georisk.core.diagnostics import Diagnostics, quoted
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.defenses.low_spots import find_low_spots
from georisk.defenses.profiles import Profile, measure_reaches
from georisk.defenses.reaches import split_into_reaches
from georisk.defenses.starter_breaches import starter_breaches
from georisk.formats.clouds import Cloud, bare_earth, grid_over, is_cloud
from georisk.formats.files import InputFile
from georisk.inputs.command_line import as_study_input, open_options
from georisk.inputs.dem import Dem
from georisk.inputs.features import no_features, read_subbasins
from georisk.inputs.lidar import Lidar, read_lidar
from georisk.inputs.population import name_population_field
from georisk.inputs.reaches import read_reaches
from georisk.inputs.terrain import labelled_windows
from georisk.publish import starter
from georisk.publish.contents.crests import reach_layer, station_layer, with_units, write_crests
from georisk.publish.contents.storage import sills_in_crs
from georisk.publish.folder import new_files, replacing
from georisk.publish.writers import write_csv
from georisk.study.values import FileSpec
from georisk.terrain.sills import COLUMNS, find_sills
from georisk.terrain.storage import tabulate_storage
from georisk.terrain.subbasins import derive_subbasins

# A flood's work goes as its area over the cube of the cell size. This many a metre take some 20 s a day.
SOLVER_WORK = 1500
Paths = dict[str, list[Path]]


def _measure(file: InputFile, lidar: Lidar, grid: Grid, search: float) -> tuple[GeoDataFrame, list[Profile]]:
    lines, diagnostics = read_reaches(file, grid), file.diagnostics
    profiles = measure_reaches(lines, lidar, grid, search, diagnostics, file.spec.path)
    if not any(profile.table["crest"].notna().any() for profile in profiles):
        raise file.error(
            "misses the lidar: no line has a height along it. Check that they cover the same place."
        )
    if missed := len(lines) - len({profile.reach for profile in profiles}):
        file.warn(f"{missed:,} of its {len(lines):,} reaches lie off the lidar, and were left out.")
    return lines, profiles


def make_crests(
    paths: Paths, settings: list[str], out: Path, search: float
) -> tuple[pd.DataFrame, Diagnostics]:
    opened, files = open_options(paths, settings)
    with replacing(out, ".gpkg", files.paths, ["reaches", "stations", "low_spots"]) as scratch:
        rasters = [file for file in opened["dem"] if not is_cloud(file)]
        lidar = read_lidar(
            [*opened["lidar"], *filter(is_cloud, opened["dem"])], Dem(rasters) if rasters else None
        )
        grid = lidar.dems[-1].grid if lidar.dems else grid_over(lidar.clouds)
        lines, profiles = _measure(opened["levees"][0], lidar, grid, search)
        reaches, spots = reach_layer(lines, profiles), find_low_spots(profiles)
        write_crests(scratch, reaches, station_layer(profiles), spots, grid)
    table = reaches[["id", "length", "crest", "crest_min", "source", "difference"]]
    return with_units(
        table.assign(low_spots=[(spots["reach"] == name).sum() for name in table["id"]])
    ), files.diagnostics


def make_storage(
    paths: Paths, settings: list[str], out: Path, step: float
) -> tuple[pd.DataFrame, Diagnostics]:
    """The sills go beside `out`, with _sills added to its name."""
    opened, files = open_options(paths, settings)
    columns = ["subbasin", "stage_m", "area_m2", "volume_m3"]
    with (
        replacing(out, ".csv", files.paths, columns) as curves,
        replacing(out.with_stem(f"{out.stem}_sills"), ".csv", files.paths, COLUMNS) as borders,
    ):
        file = opened["basins"][0]
        dem = Dem(opened["dem"], file)
        subbasins = read_subbasins(file, dem.grid)
        storage = tabulate_storage(
            labelled_windows(dem, subbasins), subbasins["id"], dem.grid.cell_area, step
        )
        if storage.empty:
            raise file.error(
                "misses the DEM: no polygon holds a cell with a height. Check its place and CRS."
            )
        areas = storage.groupby("subbasin")["area_m2"].max().reindex(subbasins["id"], fill_value=0).to_numpy()
        if (short := areas < 0.95 * subbasins.area).any():
            file.warn(
                f"over 5 % of {quoted(subbasins['id'][short])} has no DEM cell of its own, and "
                "stores nothing."
            )
        write_csv(curves, storage)
        write_csv(
            borders,
            sills_in_crs(find_sills(subbasins, partial(dem.sample, dem.grid), dem.grid.cell_size), dem.grid),
        )
    table = storage.groupby("subbasin", sort=False, as_index=False).agg(
        area_m2=("area_m2", "max"), lowest_m=("stage_m", "min")
    )
    return table, files.diagnostics


def _starter_dem(opened: dict[str, list[InputFile]], folder: Path, scratch: Path) -> tuple[Dem, list[object]]:
    """The DEM, and how the study names it. Point clouds are gridded, and also serve for the crests."""
    files = opened["dem"]
    if not any(map(is_cloud, files)):
        return Dem(files), [as_study_input(file, folder) for file in files]
    if not all(map(is_cloud, files)):
        raise InputError("--dem names both rasters and point clouds. Give the clouds with --lidar.")
    clouds = [Cloud(file) for file in files]
    starter.write_dem(scratch / "dem.tif", bare_earth(clouds, grid := grid_over(clouds)), grid)
    opened["lidar"] += files
    return Dem([files[0].files.open(FileSpec(path=str(scratch / "dem.tif")), "dem")]), ["dem.tif"]


def start_study(
    paths: Paths, settings: list[str], folder: Path, search: float
) -> tuple[pd.DataFrame, Diagnostics]:
    opened, files = open_options(paths, settings)
    with new_files(folder, ["study.toml", starter.SYSTEM_FILE]) as scratch:
        dem, dem_input = _starter_dem(opened, folder, scratch)
        grid, levees = dem.grid, next(iter(opened["levees"]), None)
        lidar = read_lidar(opened["lidar"], dem)
        lines, profiles = _measure(levees, lidar, grid, search) if levees else (no_features(), [])
        lines = lines[lines["id"].isin([profile.reach for profile in profiles])]
        population = [
            as_study_input(name_population_field(file, grid), folder) for file in opened["population"]
        ]

        subbasins = derive_subbasins(dem, lines, files.diagnostics, levees.spec.path if levees else "")
        storage = tabulate_storage(labelled_windows(dem, subbasins), subbasins["id"], grid.cell_area)
        areas = storage.groupby("subbasin")["area_m2"].transform("max")
        quartiles = storage[storage["area_m2"] >= areas / 4].groupby("subbasin")["stage_m"].min()
        floors = quartiles.reindex(subbasins["id"]).to_numpy()
        reaches = split_into_reaches(lines, profiles, subbasins, floors) if profiles else lines
        breaches = starter_breaches(profiles, reaches, subbasins, partial(dem.sample, grid))
        for breach, key in ((breach, key) for breach in breaches for key in ("at", "toward")):
            breach[key] = dem.as_users_point(*breach[key])

        starter.write_system(scratch, subbasins, reaches, grid)
        ratio = max(round(np.cbrt(subbasins.area.sum() / SOLVER_WORK) / grid.cell_size), 1)
        starter.write_study_file(
            scratch,
            name=folder.resolve().name,
            datum=files.datum,
            dem=dem_input[0] if len(dem_input) == 1 else dem_input,
            lidar=[as_study_input(file, folder) for file in opened["lidar"]],
            search=search,
            cell_size=round(ratio * grid.cell_size, 6),
            has_reaches=bool(profiles),
            population=next(iter(population), None),
            breaches=breaches,
            stage=round(float(np.nanmedian(floors)), 2),
        )
    counts = [(reaches.get("subbasin", pd.Series()) == name).sum() for name in subbasins["id"]]
    return pd.DataFrame(
        {
            "subbasin": subbasins["id"],
            "basin": subbasins["basin"],
            "area_km2": subbasins.area / 1e6,
            "reaches": counts,
        }
    ), files.diagnostics
