"""Times storage and crests against just reading their pixels: python -m benchmarks.terrain

The DEM is synthetic: 20,000 by 20,000 cells of 1 m, tiled and deflated, with 100 km of levee on it.
"""

import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import rasterio
import shapely
from affine import Affine
from rasterio.windows import Window

from georisk.terrain.sections import HALF_WIDTH
from georisk.workflow.crests import make_crests
from georisk.workflow.storage import make_storage
from tests.support.studies import CRS, SOUTH, WEST, write_layer

SIDE, BLOCK, APART = 20_000, 256, 4000


def _wind(x: np.ndarray) -> np.ndarray:
    return APART / 2 + 150 * np.sin(x / 900)


def _lines() -> list[shapely.LineString]:
    x = np.linspace(60, SIDE - 60, 400)
    return [shapely.LineString(np.column_stack([x, _wind(x) + 5 + y])) for y in range(0, SIDE, APART)]


def write_inputs(folder: Path) -> None:
    layout = {
        "tiled": True,
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
        "num_threads": 2,
        "bigtiff": "yes",
    }
    transform, random = Affine(1, 0, WEST, 0, -1, SOUTH + SIDE), np.random.default_rng(1)
    x = np.arange(0.5, SIDE, dtype=np.float32)
    with rasterio.open(
        folder / "dem.tif", "w", "GTiff", SIDE, SIDE, 1, CRS, transform, "float32", -9999, **layout
    ) as file:
        for top in range(0, SIDE, BLOCK):
            y = SIDE - x[top : top + BLOCK, None]
            levee = np.minimum(7 - np.abs(y % APART - _wind(x)) / 3, 6)
            ground = np.maximum(np.sin(x / 700) + np.cos(y / 500), levee) + 0.02 * random.standard_normal(
                levee.shape, np.float32
            )
            file.write(ground.round(2), 1, window=Window(0, top, SIDE, len(y)))
    square = shapely.box(0, 0, SIDE, SIDE)
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(random.uniform(0, SIDE, (27, 2))), extend_to=square)
    )
    write_layer(folder / "basins.gpkg", list(shapely.segmentize(shapely.intersection(cells, square), 20)))
    write_layer(folder / "levees.gpkg", _lines())


def read_pixels(folder: Path, near_levees: bool) -> None:
    """Each block once: all of them, or those that the cross-sections touch."""
    with rasterio.Env(GDAL_CACHEMAX=64), rasterio.open(folder / "dem.tif") as file:
        windows = [window for _, window in file.block_windows(1)]
        if near_levees:
            boxes = shapely.box(
                *np.array(
                    [
                        (w.col_off, SIDE - w.row_off - w.height, w.col_off + w.width, SIDE - w.row_off)
                        for w in windows
                    ]
                ).T
            )
            windows = [
                windows[n]
                for n in np.unique(shapely.STRtree(boxes).query(_lines(), "dwithin", HALF_WIDTH)[1])
            ]
        for window in windows:
            file.read(1, window=window)


def _job(name: str, folder: Path) -> tuple[float, float]:
    """The second of two runs, in a process of its own, and the peak memory of both in MB."""
    dem = {"dem": [folder / "dem.tif"]}
    job = {
        "read all": lambda: read_pixels(folder, False),
        "storage": lambda: make_storage(
            dem | {"basins": [folder / "basins.gpkg"]}, [], folder / "storage.csv", 0.05
        ),
        "read near the levees": lambda: read_pixels(folder, True),
        "crests": lambda: make_crests(
            dem | {"lidar": [], "levees": [folder / "levees.gpkg"]}, [], folder / "crests.gpkg", 15
        ),
    }[name]
    job()
    start = time.perf_counter()
    job()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, peak


def main() -> None:
    names = ("read all", "storage", "read near the levees", "crests")
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        pool.submit(write_inputs, Path(scratch)).result()
        rounds = [[pool.submit(_job, name, Path(scratch)).result() for name in names] for _ in range(3)]
    print("| Job | Median s | Peak MB |\n|---|---|---|")
    for name, found in zip(names, zip(*rounds, strict=True), strict=True):
        print(
            f"| {name} | {statistics.median(run[0] for run in found):.2f} | "
            f"{max(run[1] for run in found):.0f} |"
        )


if __name__ == "__main__":
    main()
