"""Ten and a hundred generated breaches on New Orleans, and a rerun: python -m benchmarks.long_runs

The loads and the fragility are synthetic.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import geopandas

from tests.support.paths import DATA, REPOSITORY

STUDY = REPOSITORY / "gis_data" / "new_orleans"
HAZARD = """
[defenses]
fragility = "fragility.csv"
{tables}
[[hazard.water_levels]]
name = "Lake"
return_levels = [[10, 1.8], [100, 3.0], [1000, 3.9]]
reaches = {lake}
duration = "48 h"
base_level = 0.3
[[hazard.water_levels]]
name = "River"
return_levels = [[10, 5.0], [100, 5.9], [1000, 6.5]]
reaches = {river}
duration = "60 h"
base_level = 3.0
"""


def generating(breaches: int) -> str:
    return f'[generate]\nsites = {breaches // 2}\nlevels = 2\n[hazard]\nrouting = "timed"'


def write(folder: Path, tables: str) -> Path:
    """`tables` of the study file say how its storms are run."""
    shutil.copytree(STUDY, folder, ignore=shutil.ignore_patterns("results"))
    reaches = geopandas.read_file(folder / "reaches.geojson")
    reaches = reaches[~reaches["id"].isin(["Orleans Avenue Canal", "London Avenue Canal"])]  # interior
    rows = [
        f"{r.id},{r.crest - below},{chance}"
        for r in reaches.itertuples()
        for below, chance in ((2, 0), (0, 0.2))
    ]
    (folder / "fragility.csv").write_text("\n".join(["reach,level_m,probability", *rows]))
    river = reaches["id"].str.startswith("River")
    text = HAZARD.format(tables=tables, lake=list(reaches["id"][~river]), river=list(reaches["id"][river]))
    (study := folder / "study.toml").write_text(study.read_text().partition("[[scenarios]]")[0] + text)
    return study


def timed(*arguments: object) -> tuple[float, float]:
    """Seconds and peak megabytes of a command."""
    start = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "georisk", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    data = "--data", DATA / "new_orleans"
    with tempfile.TemporaryDirectory() as scratch:
        print(f"--help: {statistics.median(timed('--help')[0] for _ in range(9)):.2f} s")
        for breaches in (10, 100):
            study = write(Path(scratch) / str(breaches), generating(breaches))
            print(
                "{} breaches: {:.0f} s, {:.0f} MB".format(breaches, *timed("run", study, *data)), flush=True
            )
        study.write_text(study.read_text().replace("evacuation = 0.9", "evacuation = 0.8"))
        print("with other evacuation: {:.0f} s, {:.0f} MB".format(*timed("run", study, *data)))


if __name__ == "__main__":
    main()
