"""Times the event tree on a large system: python -m benchmarks.storms

The system has IPET's 135 fragility curves, but its 27 subbasins, levees, people and storms are synthetic.
"""

import itertools
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import georisk
from benchmarks.studies import DATA, assessed, centres, write_layer, write_raster, write_study

SIDE, GAP, BASINS = 3000, 600, 9  # each basin is a row of three square subbasins


def write_system(
    folder: Path, storms: int, fragility: Path, samples: int = 32_000, routing: str = "ipet"
) -> Path:
    """With four days of half-hourly levels at every reach in every storm."""
    random = np.random.default_rng(2006)
    x, y = centres(3 * SIDE, BASINS * (SIDE + GAP), 50)
    bowls = 1 - 3.5 * np.abs(np.sin(np.pi * x / SIDE)) * np.sin(
        np.pi * np.minimum(y % (SIDE + GAP) / SIDE, 1)
    )
    write_raster(folder / "dem.tif", bowls - 0.8 * (1 + np.sin(y / 700)), 50)
    corners = [(column * SIDE, row * (SIDE + GAP)) for row in range(BASINS) for column in range(3)]
    squares = [shapely.box(west, south, west + SIDE, south + SIDE) for west, south in corners]
    names = [f"{chr(65 + number // 3)}{number % 3 + 1}" for number in range(len(squares))]
    lines = [
        shapely.LineString([(west + 600 * n, south), (west + 600 * (n + 1), south)])
        for west, south in corners
        for n in range(5)
    ]
    layers = {
        "subbasins": write_layer(
            folder / "subbasins.gpkg", squares, id=names, basin=[name[0] for name in names]
        ),
        "population": write_layer(
            folder / "people.gpkg", squares, population=random.integers(5000, 40_000, len(squares))
        ),
        "reaches": write_layer(
            folder / "reaches.gpkg",
            lines,
            crest=random.uniform(4, 5.5, len(lines)).round(2),
            type=random.choice(["levee", "wall"], len(lines)),
            material=random.choice(["clay", "hydraulic fill", "unknown"], len(lines)),
        ),
        "gates": write_layer(
            folder / "gates.gpkg",
            [line.centroid for line in lines[::5]],
            width=15,
            sill=1.5,
            open_probability=0.05,
        ),
        "pumps": write_layer(
            folder / "pumps.gpkg",
            [square.centroid for square in squares],
            capacity=10,
            reliability=0.8,
            backflow=2,
        ),
    }
    peaks = np.linspace(1.5, 6.5, storms)
    rates = np.exp(-peaks / 0.9)
    table = pd.DataFrame(
        {"storm": range(1, storms + 1), "rate": 0.15 * rates / rates.sum(), "rain_mm": 40 * peaks}
    )
    table.assign(category=peaks.astype(int)).to_csv(folder / "storms.csv", index=False)
    hours, north = np.arange(193) / 2, np.array([line.centroid.y for line in lines])
    tails = [f",{reach},{hour:g}," for reach in range(1, len(lines) + 1) for hour in hours]
    with (folder / "levels.csv").open("w") as file:
        file.write("storm,reach,time_h,level_m\n")
        for storm, peak in enumerate(peaks, 1):
            local = peak * (0.55 + 0.45 * np.exp(-(((north - random.uniform(0, north.max())) / 12_000) ** 2)))
            levels = 0.3 + (local[:, None] - 0.3) * np.exp(-(((hours - 48) / random.uniform(5, 12)) ** 2))
            file.write(
                "".join(
                    [
                        f"{storm}{tail}{level:.2f}\n"
                        for tail, level in zip(tails, levels.ravel().tolist(), strict=True)
                    ]
                )
            )
    hazard = {"storms": "storms.csv", "hydrographs": "levels.csv", "samples": samples, "routing": routing}
    return write_study(
        folder, layers=layers, hazard=hazard, defenses={"fragility": str(fragility)}, life={"evacuation": 0.8}
    )


def _job(study: Path) -> str:
    start = time.perf_counter()
    loaded = georisk.load_study(study)
    reading = time.perf_counter() - start
    assessment = assessed(loaded)
    computing = time.perf_counter() - start - reading
    georisk.run(loaded, threads=2)
    whole = time.perf_counter() - start - computing
    assert assessment.storms is not None
    errors = assessment.storms.stages.query("return_period == 100")["stage_error_m"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    states = assessment.storms.totals["sampled_states"]
    return (
        f"{states:,} | {reading:.1f} | {computing:.1f} | {whole:.0f} | {peak:.0f} | "
        f"{100 * errors.median():.1f}, {100 * errors.max():.1f} |"
    )


def main() -> None:
    print(
        "| Storms | Routing | States | Reading s | Tree and risk s | Whole run s | Peak MB | "
        "100-year error cm: median, worst |"
    )
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as on the command line
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        # The smallest system compiles the kernels.
        for storms, routing in itertools.product((3, 76, 1155), ("ipet", "timed")):
            with tempfile.TemporaryDirectory() as folder:
                study = write_system(
                    Path(folder), storms, DATA / "ipet" / "fragility_2007.csv", routing=routing
                )
                print(f"| {storms:,} | {routing} | {pool.submit(_job, study).result()}", flush=True)


if __name__ == "__main__":
    main()
