"""Small synthetic studies of polders in storms, as plain data that a test can change before writing it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely
from affine import Affine

from tests.support.by_hand import FOOT
from tests.support.runs import assessed
from tests.support.studies import CRS, SOUTH, WEST, centres, write_layer, write_raster, write_study

CELL = 50
SIDE = 600  # m, of each of a random system's three subbasins, in a row from south to north
ROUTINGS = ["ipet", "timed"]
NEVER = {"stability": [(0, 0), (30, 0)], "erosion": [(0, 0), (30, 0)]}
_HEIGHT_FIELDS = ("crest", "sill", "design_level")
_IN_FEET = "+proj=utm +zone=31 +datum=WGS84 +units=ft"


def line(*points):
    """A line through these points."""
    return shapely.LineString(points)


def fails_at(level, chance=1):
    """A levee's curves if it gives way at one level, and never erodes."""
    return NEVER | {"stability": [(level - 0.001, 0), (level + 0.001, chance)]}


@dataclass
class Storm:
    """A storm with its annual rate, and its rain in m."""

    rate: float
    levels: dict  # by reach, rows of the hour, the level, and perhaps the waves' height and period
    rain: float = 0


@dataclass
class Polders:
    """Features are dicts of their fields and a `shape`, in metres from the south-west corner."""

    dem: np.ndarray
    layers: dict
    storms: dict
    curves: dict = field(default_factory=dict)  # by name and mode, rows of the level and the chance
    hazard: dict = field(default_factory=dict)
    defenses: dict = field(default_factory=dict)
    tables: dict = field(default_factory=dict)  # the study file's others
    datum: float = 0  # m that are added to every height
    in_feet: bool = False  # the DEM's CRS and all heights, with the layers in degrees

    def _height(self, metres):
        return (metres + self.datum) / (FOOT if self.in_feet else 1)

    def _write_layer(self, folder, name, features):
        table = pd.DataFrame(features)
        for key in table.columns.intersection(_HEIGHT_FIELDS):
            table[key] = self._height(table[key])
        if self.in_feet and "width" in table:
            table["width"] /= FOOT
        shapes = list(table.pop("shape"))
        path = write_layer(folder / f"{name}.gpkg", shapes, "EPSG:4326" if self.in_feet else CRS, **table)
        return {"path": path, "unit": "ft"} if self.in_feet and name in ("reaches", "gates") else path

    def _write_tables(self, folder):
        level = "level_ft" if self.in_feet else "level_m"
        storms = [(name, storm.rate, 1000 * storm.rain) for name, storm in self.storms.items()]
        pd.DataFrame(storms, columns=["storm", "rate", "rain_mm"]).to_csv(folder / "storms.csv", index=False)
        rows = [
            (name, reach, hour, self._height(height), *waves)
            for name, storm in self.storms.items()
            for reach, hydrograph in storm.levels.items()
            for hour, height, *waves in hydrograph
        ]
        columns = ["storm", "reach", "time_h", level, "wave_height_m", "wave_period"][: max(map(len, rows))]
        pd.DataFrame(rows, columns=columns).fillna(0).to_csv(folder / "levels.csv", index=False)
        points = [
            (name, mode, self._height(height), chance)
            for name, modes in self.curves.items()
            for mode, curve in modes.items()
            for height, chance in curve
        ]
        table = pd.DataFrame(points, columns=["reach", "mode", level, "probability"])
        table.to_csv(folder / "curves.csv", index=False)

    def write(self, folder, **hazard):
        """Writes the study, with more keys for its [hazard], and returns the study file."""
        folder.mkdir(parents=True, exist_ok=True)
        profile = {}
        if self.in_feet:
            corner = Affine(CELL, 0, WEST, 0, -CELL, SOUTH + len(self.dem) * CELL)
            profile = {"crs": _IN_FEET, "transform": Affine.scale(1 / FOOT) * corner, "unit": "ft"}
        write_raster(folder / "dem.tif", self._height(self.dem), CELL, **profile)
        self._write_tables(folder)
        defenses = self.defenses | ({"fragility": "curves.csv"} if self.curves else {})
        if "sea_level" in defenses:
            defenses["sea_level"] += self.datum
        tabled = {"storms": "storms.csv", "hydrographs": "levels.csv", "surge_error": "none"}
        return write_study(
            folder,
            layers={name: self._write_layer(folder, name, own) for name, own in self.layers.items() if own},
            hazard=tabled | self.hazard | hazard,
            defenses=defenses,
            **self.tables,
        )

    def assess(self, folder, **hazard):
        """Writes the study and computes its risk."""
        return assessed(self.write(folder, **hazard), threads=1)


def flat_polder(levels, crest, curves=NEVER, ground=0.0, rain=0, **layers):
    """1 km² with 1,000 people, behind the reach "A" on its west side. Its storm comes once in 100 years."""
    square = shapely.box(0, 0, 1000, 1000)
    return Polders(
        dem=np.full((20, 20), ground),
        layers={
            "subbasins": [{"id": "P", "shape": square}],
            "population": [{"population": 1000, "shape": square}],
            "reaches": [{"id": "A", "crest": crest, "shape": line((0, 0), (0, 1000))}],
            **layers,
        },
        storms={"storm": Storm(0.01, {"A": levels}, rain)},
        curves={"A": curves},
    )


def random_storm(random, reaches, peak):
    """A storm that comes near `peak` m at each reach, and is the rarer the higher that is."""
    rising, falling = random.uniform(3, 12, 2)
    levels = {}
    for reach in reaches:
        top = peak * random.uniform(0.8, 1)
        rows = [(0, 0.2), (rising / 2, top / 3), (rising, top), (rising + falling, 0.2)]
        waves = random.uniform(0, 0.6)
        levels[reach["id"]] = [(hour, level, waves * (level > 0.2), 4) for hour, level in rows]
    return Storm(rate=3 * np.exp(-1.5 * peak), levels=levels, rain=random.uniform(0, 0.15))


def random_system(seed):
    """Three subbasins behind two reaches, with a gate, a pump and three storms.

    Odd seeds have the surge error, and so their states are sampled; those of even seeds are listed.
    """
    random = np.random.default_rng(seed)
    x, y = centres(2 * SIDE, 3 * SIDE, CELL)
    dem = random.uniform(-1.5, 0, 3)[(y // SIDE).astype(int)] + random.uniform(0, 1.5) * x / (2 * SIDE)
    for border in (SIDE, 2 * SIDE):
        dem[y == border + CELL / 2] = random.uniform(1, 5)
    boxes = [shapely.box(0, SIDE * n, 2 * SIDE, SIDE * (n + 1)) for n in range(3)]
    joint = CELL * random.integers(8, 28)
    shapes = line((0, 0), (0, joint)), line((0, joint), (0, 3 * SIDE))
    reaches = [
        {"id": "South", "material": "clay", "fragility": "weak"},
        {"id": "North", "material": "hydraulic fill", "safety_factor": 1.6, "safety_factor_cv": 0.2},
    ]
    for reach, shape in zip(reaches, shapes, strict=True):
        reach |= {"crest": random.uniform(2.5, 3.5), "shape": shape}
    gate = {"width": 8, "sill": random.uniform(0.8, 2), "open_probability": random.uniform(0.01, 0.2)}
    pump = {"capacity": random.uniform(1, 6), "backflow": 1.0, "reliability": 0.8, "group": "station"}
    return Polders(
        dem=dem,
        layers={
            "subbasins": [
                {"id": name, "basin": "B", "shape": box} for name, box in zip("SMN", boxes, strict=True)
            ],
            "population": [{"population": random.integers(500, 3000), "shape": box} for box in boxes],
            "reaches": reaches,
            "gates": [gate | {"shape": shapely.Point(0, 3 * SIDE - 130)}],
            "pumps": [pump | {"shape": shapely.Point(100, random.uniform(50, SIDE - 50))}],
        },
        storms={f"storm {peak}": random_storm(random, reaches, peak) for peak in (1, 2.5, 4)},
        curves={"weak": {"stability": [(1.5, 0), (3.5, random.uniform(0.05, 0.3))]}},
        hazard={"surge_error": "ipet" if seed % 2 else "none", "samples": 3000},
        defenses={"fragility_length": "300 m"},
    )
