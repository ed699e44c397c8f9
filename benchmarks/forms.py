"""Runs the demo in each of the forms in which users bring their files: python -m benchmarks.forms"""

import json
import shutil
import tempfile
from pathlib import Path

import georisk
from georisk.demo import write_demo
from tests.support.folders import summary_numbers
from tests.support.forms import EXACT, RESAMPLED, rewrite


def main() -> None:
    headlines = [f"risk.{name}" for name in ("flood_probability", "expected_fatalities", "expected_damage")]
    headlines += [f"scenarios.{name}.fatalities" for name in ("canal-breach", "river-breach", "sea-level")]
    with tempfile.TemporaryDirectory() as scratch:
        clean = georisk.run(write_demo(demo := Path(scratch) / "demo"))
        wanted = dict(summary_numbers(clean.summary))
        for number, forms in enumerate(EXACT + RESAMPLED):
            study = rewrite(demo, Path(scratch) / str(number), *forms)
            shutil.copytree(clean.folder / ".cache", study.parent / "results" / ".cache")
            found = dict(summary_numbers(georisk.run(study).summary))
            off = {k: abs(found[k] / v - 1) for k, v in wanted.items() if k in found and abs(v) > 1e-9}
            worst = max(off, key=off.__getitem__)
            print(
                forms,
                f"{len(off)} numbers; worst {worst} {off[worst]:.2g};",
                json.dumps({k: round(off[k], 4) for k in headlines}),
                flush=True,
            )


if __name__ == "__main__":
    main()
