"""A thousand floods of New Orleans in 2D: python -m benchmarks.floods [--cells]

The loads and the fragility are synthetic. With --cells, a sample of floods is run on several cell sizes.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import georisk
from benchmarks.long_runs import timed, write
from tests.support.paths import DATA
from tests.support.runs import assessed

CELL = 320  # m, of the solver
SAMPLE = 12  # floods that are also run on the DEM's own cells


def write_study(folder: Path, floods: int, cell: float = CELL) -> Path:
    study = write(folder, f'[hazard]\nrouting = "2d"\nfloods = {floods}')
    study.write_text(study.read_text().replace("cell_size = 80", f"cell_size = {cell}"))
    return study


def compare_cells(scratch: Path) -> None:
    """The same states are chosen each time, since the choice does not depend on the solver's cells."""
    print("| Cell, m | Seconds | Deaths a year | Against 20 m | Worst flood of over 10 deaths |")
    reference = None
    for cell in (20, 80, CELL):
        study = georisk.load_study(write_study(scratch / f"{cell} m", SAMPLE, cell), DATA / "new_orleans")
        start = time.perf_counter()
        storms = assessed(study, publish=False).storms
        assert storms
        floods = storms.tables["sampled_floods"]
        reference = floods if reference is None else reference
        deaths, right = (floods["rate"] @ own["fatalities"] for own in (floods, reference))
        errors = (floods["fatalities"] / reference["fatalities"] - 1)[reference["fatalities"] > 10]
        print(
            f"| {cell} | {time.perf_counter() - start:.0f} | {deaths:.3f} "
            f"| {100 * (deaths / right - 1):+.1f} % | {100 * max(errors, key=abs):+.1f} % |",
            flush=True,
        )


def time_runs(scratch: Path) -> None:
    """The first run compiles the kernels."""
    print("| Floods | Seconds | Peak MB | Deaths a year | Standard error | Timed routing |")
    for floods in (2, 100, 1000):
        study = write_study(scratch / str(floods), floods)
        seconds, peak = timed("run", study, "--data", DATA / "new_orleans", "--threads", 2)
        storms = json.loads((study.parent / "results" / "summary.json").read_text())["sources"]["storms"]
        deaths, error = storms["expected_fatalities"], storms["expected_fatalities_error"]
        print(
            f"| {floods:,} | {seconds:.0f} | {peak:.0f} | {deaths:.3f} | {100 * error / deaths:.1f} % "
            f"| {storms['timed_expected_fatalities']:.3f} |",
            flush=True,
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        (compare_cells if "--cells" in sys.argv else time_runs)(Path(scratch))


if __name__ == "__main__":
    main()
