"""The steps of `georisk storage`, which tabulates stage, area and volume for each subbasin."""

from functools import partial
from pathlib import Path

import pandas as pd
from geopandas import GeoDataFrame

from georisk.core.diagnostics import quoted
from georisk.formats.files import InputFile
from georisk.inputs.command_line import open_options
from georisk.inputs.dem import Dem
from georisk.inputs.features import read_subbasins
from georisk.inputs.terrain import labelled_windows
from georisk.publish.contents.storage import sills_in_crs
from georisk.publish.folder import replacing
from georisk.publish.writers import write_csv
from georisk.terrain import sills
from georisk.terrain.storage import tabulate_storage
from georisk.workflow.crests import CommandResult, OptionPaths

STORAGE_COLUMNS = ["subbasin", "stage_m", "area_m2", "volume_m3"]


def _check_cover(storage: pd.DataFrame, subbasins: GeoDataFrame, file: InputFile) -> None:
    """The DEM should cover each subbasin."""
    if storage.empty:
        raise file.error("misses the DEM: no polygon holds a cell with a height. Check its place and CRS.")
    covered_areas = storage.groupby("subbasin")["area_m2"].max().reindex(subbasins["id"], fill_value=0)
    is_short = covered_areas.to_numpy() < 0.95 * subbasins.area
    if is_short.any():
        names = quoted(subbasins["id"][is_short])
        file.warn(f"over 5 % of {names} has no DEM cell of its own, and stores nothing.")


def make_storage(paths: OptionPaths, settings: list[str], out: Path, step: float) -> CommandResult:
    """Writes the table `out`, with stages `step` m apart. The sills go beside it, with _sills in the name."""
    opened, files = open_options(paths, settings)
    sills_out = out.with_stem(f"{out.stem}_sills")
    with (
        replacing(out, ".csv", files.paths, STORAGE_COLUMNS) as storage_scratch,
        replacing(sills_out, ".csv", files.paths, sills.COLUMNS) as sills_scratch,
    ):
        subbasins_file = opened["basins"][0]
        dem = Dem(opened["dem"], subbasins_file)
        grid = dem.grid
        subbasins = read_subbasins(subbasins_file, grid)
        storage = tabulate_storage(labelled_windows(dem, subbasins), subbasins["id"], grid.cell_area, step)
        _check_cover(storage, subbasins, subbasins_file)
        write_csv(storage_scratch, storage)
        sill_table = sills.find_sills(subbasins, partial(dem.sample, grid), grid.cell_size)
        write_csv(sills_scratch, sills_in_crs(sill_table, grid))

    by_subbasin = storage.groupby("subbasin", sort=False, as_index=False)
    table = by_subbasin.agg(area_m2=("area_m2", "max"), lowest_m=("stage_m", "min"))
    return CommandResult(table, files.diagnostics)
