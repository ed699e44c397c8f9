"""Times the surge of IPET's 76 storms, and fits the Gulf's hurricane climate: python -m benchmarks.surge

The storms' parameters are IPET's. The coast, 600 km square in cells of 2 km, and the town are synthetic.
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from affine import Affine

import georisk
from benchmarks.studies import DATA, SOUTH, WEST, write_layer, write_raster, write_study
from georisk.core.diagnostics import Diagnostics
from georisk.core.workers import Workers
from georisk.formats.files import Files
from georisk.hazard.climate import Climate, build_climate
from georisk.hazard.sources import Hazard, run_hazard
from georisk.study.hazard import ClimateSpec

# The Gulf coast from 95 to 85 W. It is approximate, and leaves out the bays and the bird's foot.
GULF = [
    [-95, 29.1],
    [-93.8, 29.7],
    [-92.3, 29.5],
    [-90.8, 29.05],
    [-89.3, 29.0],
    [-88.9, 30.2],
    [-87.5, 30.25],
    [-86.3, 30.35],
    [-85.4, 29.7],
    [-85, 29.6],
]


def write_coast(folder: Path, cells: int, cell: float, hurricanes: dict[str, Any], **hazard: Any) -> Path:
    """A town of 1 km² at 45 N, behind a sea wall on a straight coast.

    The shelf to its south is 150 km wide.
    """
    write_raster(folder / "dem.tif", np.full((20, 20), -1.0), 50)
    north = (0.1 * cells - 0.5 - np.arange(cells)) * cell
    bed = np.where(north > 0, 2 + north / 2000, -2 + north / 4000 + np.minimum(north + 150e3, 0) / 50)
    transform = Affine(cell, 0, WEST - cells * cell / 2, 0, -cell, SOUTH + 0.1 * cells * cell)
    write_raster(folder / "sea.tif", np.tile(np.maximum(bed, -3000)[:, None], cells), transform=transform)
    wall = shapely.LineString([(0, 0), (1000, 0)])
    layers = {
        "reaches": write_layer(
            folder / "reaches.gpkg", [wall], id="Wall", crest=4.0, safety_factor=2, safety_factor_cv=0.2
        ),
        "population": write_layer(folder / "people.gpkg", [shapely.box(0, 0, 1000, 1000)], population=1000),
    }
    given = {"bathymetry": "sea.tif", "climate": {"published": "ipet"}} | hurricanes
    hazard["hurricanes"] = {key: value for key, value in given.items() if value is not None}
    return write_study(folder, layers=layers, hazard=hazard)


def hazard_of(study: georisk.Study, threads: int = 2) -> Hazard:
    return run_hazard(
        study._model.hazard, study._model.inputs, Workers(threads), lambda _: None, Diagnostics()
    )


def gulf_climate() -> Climate:
    spec = ClimateSpec.model_validate({"tracks": "hurdat2_atlantic_1851_2025.csv.gz", "coast": GULF})
    return build_climate(spec, Files([DATA / "hurricanes"]))


def main() -> None:
    climate = gulf_climate()
    print(f"{climate.count} landfalls, {climate.rate * 100e3:.3f} a year on 100 km")
    for name in ("deficit", "speed", "heading"):
        law, seen = getattr(climate, name), climate.landfalls[name]
        print(f"{name}: fitted {law.mean():.4g} ± {law.std():.4g}, seen {seen.mean():.4g} ± {seen.std():.4g}")
    with tempfile.TemporaryDirectory() as folder:
        storms = {"storms": str(DATA / "ipet" / "storms.csv")}
        hazard_of(
            georisk.load_study(write_coast(Path(folder), 20, 30_000, storms | {"simulate": 4}))
        )  # compiles
        peaks = []
        for simulate in (76, 30):
            study = georisk.load_study(
                write_coast(Path(folder), 300, 2000, storms | {"simulate": simulate, "waves": False})
            )
            start = time.perf_counter()
            hurricanes = hazard_of(study).hurricanes
            peaks.append(hurricanes.storms.peaks[:, 0])
            print(
                f"{simulate} storms run: {time.perf_counter() - start:.0f} s, peaks to "
                f"{peaks[-1].max():.2f} m"
            )
        missed = (peaks[1] - peaks[0])[np.array(hurricanes.sources) == "response surface"]
        stated = hurricanes.errors["response surface"]
        print(
            f"Response surface: stated {np.sqrt(np.mean(stated**2)):.2f} m, true "
            f"{np.sqrt(np.mean(missed**2)):.2f} m"
        )


if __name__ == "__main__":
    main()
