"""Kills the demo at random moments, runs it again, and compares it with a clean run."""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import georisk
from georisk.demo import write_demo
from tests.support.folders import summary_numbers


def main() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job's children would ignore it.
    with tempfile.TemporaryDirectory() as scratch:
        start, clean = time.perf_counter(), georisk.run(write_demo(Path(scratch) / "clean"))
        study, whole = write_demo(Path(scratch) / "killed"), time.perf_counter() - start
        for number, moment in enumerate(np.sort(np.random.default_rng(11).uniform(0.1, 0.6, 6)) * whole):
            with subprocess.Popen(
                [sys.executable, "-m", "georisk", "run", study], stdout=subprocess.DEVNULL
            ) as run:
                time.sleep(moment)
                run.send_signal(signal.SIGINT if number % 3 == 2 else signal.SIGKILL)
            print(f"stopped at {moment:.0f} s with code {run.returncode}", flush=True)
        again = georisk.run(study)
        files = [name for name in clean.summary["files"] if name.endswith((".tif", ".csv", ".png"))]
        differing = [n for n in files if (clean.folder / n).read_bytes() != (again.folder / n).read_bytes()]
        same = dict(summary_numbers(again.summary)) == dict(summary_numbers(clean.summary))
        print(f"same summary: {same}; of {len(files)} rasters, tables and figures these differ: {differing}")


if __name__ == "__main__":
    main()
