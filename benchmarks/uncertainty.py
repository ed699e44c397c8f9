"""Times the uncertainty on a large system, and damage to many buildings: python -m benchmarks.uncertainty

The system is that of benchmarks.storms. The buildings and the floods are synthetic.
"""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import shapely
from geopandas import GeoDataFrame

import georisk
from georisk.consequences.damage import Damages
from georisk.core.workers import Workers
from georisk.risk.uncertainty import find_uncertainty
from tests.support.large_system import write_large_system
from tests.support.paths import DATA
from tests.support.runs import assessed
from tests.support.studies import CRS, SOUTH, WEST, centres, write_raster, write_study


def _samples(folder: Path) -> None:
    path = write_large_system(folder, 76, DATA / "ipet" / "fragility_2007.csv")
    plain = georisk.load_study(path)
    scalars = '{"evacuation" = {beta = [0.8, 0.05]}, mortality_mean = {normal = [5.2, 0.2]}}'
    path.write_text(path.read_text().replace('{"evacuation" = 0.8}', scalars) + "uncertainty = {}\n")
    sampled = georisk.load_study(path)
    assessed(plain)  # compiles
    start = time.perf_counter()
    assessed(plain)
    best = time.perf_counter() - start
    found = assessed(sampled)
    sources = find_uncertainty(found.catalog, found.total, found.storms, Workers(2)).sources
    whole = time.perf_counter() - start - best
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"Best estimate {best:.1f} s; 1,000 samples {whole:.1f} s ({whole / best:.1f} times); {peak:.2f} "
        f"GB; {sources}"
    )


def _buildings(folder: Path, count: int = 200_000, floods: int = 100) -> None:
    random, (x, y) = np.random.default_rng(8), centres(20_000, 20_000, 10)
    ground = (np.sin(x / 900) + np.cos(y / 1300)).astype(np.float32)
    write_raster(folder / "dem.tif", ground)
    west, south = random.uniform(50, 19_900, (2, count)) + np.array([[WEST], [SOUTH]])
    kinds = random.choice(["RES1-1SNB", "RES1-2SWB", "RES2", "RES3A", "COM1", "COM4", "IND2", "EDU1"], count)
    fields = {
        "fd_id": range(count),
        "occtype": kinds,
        "found_ht": random.uniform(0, 4, count),
        "val_struct": 2e5,
    }
    shapes = shapely.box(west, south, west + 12, south + 9)
    GeoDataFrame(fields | {"val_cont": 1e5}, geometry=shapes, crs=CRS).to_file(folder / "buildings.gpkg")
    curves = {"curves": str(DATA / "damage_curves" / "occtypes.json")}
    path = write_study(folder, {"stage": 0}, layers={"buildings": "buildings.gpkg"}, damage=curves)
    start = time.perf_counter()
    inputs = georisk.load_study(path)._model.inputs
    reading, damages = time.perf_counter() - start, Damages(inputs.exposure, inputs)
    for stage in np.linspace(-1, 3, floods, dtype=np.float32):
        damages.in_flood(np.maximum(stage - ground, 0))
    print(
        f"{count:,} footprints, {floods} grids: {time.perf_counter() - start:.1f} s, {reading:.1f} s "
        "of it reading"
    )


def main() -> None:
    for job in (_samples, _buildings):
        with tempfile.TemporaryDirectory() as folder:
            job(Path(folder))


if __name__ == "__main__":
    main()
