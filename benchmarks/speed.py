"""Times georisk beside its peers in one run: python -m benchmarks.speed --help"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import georisk
from benchmarks import peers
from georisk.flood import simulate_flood
from tests.support import published
from tests.support.paths import DATA, REPOSITORY
from tests.support.published import read, rmse
from tests.support.studies import at, write_raster

STUDY, STUDY_DATA = REPOSITORY / "gis_data" / "new_orleans", DATA / "new_orleans"
Runner = Callable[[], peers.PeerRun]


def ours(case: dict[str, Any], **options: Any) -> peers.PeerRun:
    """Timed from the bare DEM to the finished maps, so subgrid tables are included."""
    start = time.perf_counter()
    flood = simulate_flood(**case, **options)
    return peers.PeerRun(time.perf_counter() - start, 0.0, np.nan_to_num(flood.depth))


def peer_case(case: dict[str, Any], folder: Path) -> peers.Case:
    size, rows = case["dem_cell_size"], len(case["ground"])
    write_raster(folder / "dem.tif", case["ground"], size)
    points = [tuple(at((column + 0.5) * size, (rows - row - 0.5) * size)) for row, column in case["inflows"]]
    times, flows = np.array(next(iter(case["inflows"].values())), float).T
    return peers.Case(
        folder / "dem.tif", case["manning"], case["duration"], points, list(times), list(flows * len(points))
    )


def race(title: str, runners: dict[str, Runner], repeats: int) -> None:
    """Rounds of one run each, so that a busy spell on the machine slows all alike."""
    rounds = [{name: run() for name, run in runners.items()} for _ in range(repeats)]
    reference = next(iter(rounds[0].values())).max_depth
    print(f"\n{title}\n\n| Run | Median s | Range s | Set-up s | RMSE m |\n|---|---|---|---|---|")
    for name in runners:
        seconds, run = [found[name].seconds for found in rounds], rounds[0][name]
        setup = statistics.median(found[name].setup_seconds for found in rounds)
        spread = f"{min(seconds):.2f} to {max(seconds):.2f}"
        error = rmse(run.max_depth, reference)
        print(
            f"| {name} | {statistics.median(seconds):.2f} | {spread} | {setup:.0f} | {error:.3f} |",
            flush=True,
        )


def subgrid_runners(
    case: dict[str, Any], size: float, options: argparse.Namespace, folder: Path
) -> dict[str, Runner]:
    runners: dict[str, Runner] = {f"georisk, subgrid at {size} m": partial(ours, case, cell_size=size)}
    if options.sfincs and options.hydromt:
        arguments = options.sfincs, options.hydromt, peer_case(case, folder), folder / "subgrid", size
        runners[f"SFINCS, subgrid at {size} m"] = partial(peers.run_sfincs_subgrid, *arguments)
    return runners


def bowl(options: argparse.Namespace, folder: Path) -> None:
    case = published.bowl()
    runners: dict[str, Runner] = {
        "georisk, full momentum": partial(ours, case),
        "georisk, full momentum, two threads": partial(ours, case, threads=2),
        "georisk, local-inertial": partial(ours, case, equations="local-inertial"),
    }
    if options.lisflood:
        runners["LISFLOOD-FP"] = partial(
            peers.run_lisflood, options.lisflood, peer_case(case, folder), folder / "lisflood"
        )
    if options.sfincs:
        runners["SFINCS"] = partial(
            peers.run_sfincs, options.sfincs, peer_case(case, folder), folder / "sfincs"
        )
    race("The bowl", runners | subgrid_runners(case, 100, options, folder), options.repeats)


def new_orleans_case() -> dict[str, Any]:
    """The bowl's hydrograph, let in over 80 m of Lakeview. There are no walls, since the peers get none."""
    terrain = georisk.load_study(STUDY, STUDY_DATA)._model.inputs.terrain
    window = terrain.grid.slices((776_400, 3_312_900, 787_250, 3_326_250))
    (row,), (column,) = terrain.grid.window(*window).locate([778_700], [3_324_200])
    flow = [(seconds, discharge / 4) for seconds, discharge in published.BOWL_HYDROGRAPH]
    ground = np.where(terrain.inside, terrain.dem, np.nan)[window]
    inflows = {(row, column + n): flow for n in range(4)}
    return {"ground": ground, "dem_cell_size": 20, "duration": 86400, "manning": 0.033, "inflows": inflows}


def ridges(options: argparse.Namespace, folder: Path) -> None:
    case = new_orleans_case()
    runners = {
        "georisk, 20 m": partial(ours, case),
        "georisk, subgrid at 100 m": partial(ours, case, cell_size=100),
    }
    race("New Orleans, one inflow", runners | subgrid_runners(case, 80, options, folder), options.repeats)


def scaling(options: argparse.Namespace, folder: Path) -> None:
    """New Orleans 12 h into that flood, carried on for 600 steps or so on its own grid and on a finer one."""
    case = new_orleans_case()
    start = simulate_flood(**case | {"duration": 43200}, cell_size=80).final_depth
    level = np.where(start > 0, case["ground"] + start, np.nan)
    print("\nScaling\n\n| Cells | ns for a cell update | Peak bytes a cell |\n|---|---|---|")
    for zoom in (1, 10**0.5):
        ground, water = (ndimage.zoom(values, zoom, order=0) for values in (case["ground"], level))
        run = partial(
            simulate_flood, ground, dem_cell_size=20 / zoom, duration=1200 / zoom, initial_level=water
        )
        costs = [(found := run().run).seconds / found.cell_updates for _ in range(options.repeats)]
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1] + ground.nbytes
        tracemalloc.stop()
        print(
            f"| {ground.size:,} | {1e9 * statistics.median(costs):.2f} | {peak / ground.size:.0f} |",
            flush=True,
        )


def _run_study(study: Path, out: Path) -> float:
    start = time.perf_counter()
    command = [
        sys.executable,
        "-m",
        "georisk",
        "run",
        study,
        "--data",
        STUDY_DATA,
        "--out",
        out,
        "--threads",
        "2",
    ]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def study(options: argparse.Namespace, folder: Path) -> None:
    """The six scenarios from the command line, and with --reference their error against a full 20 m run."""
    print(
        f"\nThe New Orleans study, whole run, two threads: {_run_study(STUDY, folder / 'coarse'):.0f} s",
        flush=True,
    )
    if not options.reference:
        return
    for path in filter(Path.is_file, STUDY.iterdir()):
        (folder / path.name).write_text(path.read_text().replace("\ncell_size", "\n# cell_size"))
    print(
        f"At 20 m: {_run_study(folder, folder / 'fine'):.0f} s\n\n| Scenario | RMSE m | Fatalities | At 20 "
        "m |\n|---|---|---|---|"
    )
    tables = [
        np.genfromtxt(folder / run / "tables/scenarios.csv", None, delimiter=",", names=True)
        for run in ("coarse", "fine")
    ]
    for coarse, fine in zip(*tables, strict=True):
        depths = [
            read(folder / run / "scenarios" / coarse["scenario"] / "depth.tif") for run in ("coarse", "fine")
        ]
        print(
            f"| {coarse['scenario']} | {rmse(*depths):.3f} | {coarse['fatalities']:.0f} | "
            f"{fine['fatalities']:.0f} |"
        )
    print(
        "Highest individual risk:",
        *(f"{np.nanmax(read(folder / run / 'individual_risk.tif')):.1e}" for run in ("coarse", "fine")),
    )


def main() -> None:
    parts = {part.__name__: part for part in (bowl, ridges, scaling, study)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--lisflood", type=Path, help="a LISFLOOD-FP binary")
    parser.add_argument("--sfincs", type=Path, help="a SFINCS binary")
    parser.add_argument(
        "--hydromt", type=Path, help="a Python with hydromt_sfincs, for SFINCS's subgrid tables"
    )
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--reference", action="store_true", help="also run the study at 20 m, for some minutes"
    )
    options = parser.parse_args()
    if not DATA.is_dir():
        parser.error("the cases need the public data folder. Set GEORISK_DATA.")
    simulate_flood(**published.bowl() | {"duration": 60}, cell_size=100)  # compiles
    for name in options.only:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](options, Path(folder))


if __name__ == "__main__":
    main()
