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

import georisk
from tests.support.large_system import write_large_system
from tests.support.paths import DATA
from tests.support.runs import assessed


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
                study = write_large_system(
                    Path(folder), storms, DATA / "ipet" / "fragility_2007.csv", routing=routing
                )
                print(f"| {storms:,} | {routing} | {pool.submit(_job, study).result()}", flush=True)


if __name__ == "__main__":
    main()
