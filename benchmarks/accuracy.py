"""Prints the solver's accuracy figures: python -m benchmarks.accuracy"""

import tempfile
from pathlib import Path

import numpy as np

from georisk.flood import simulate_flood
from tests.support import analytic, published
from tests.support.paths import DATA


def main() -> None:
    for cells in (100, 200, 400, 800):
        errors = (
            analytic.dam_break_error(cells, 0),
            analytic.dam_break_error(cells, 1),
            analytic.thacker_error(cells // 2),
        )
        print(
            f"{cells} cells: Ritter {errors[0]:.2%}, Stoker {errors[1]:.2%}, Thacker on half as many "
            f"{errors[2]:.2%}"
        )
    low, high = (simulate_flood(**analytic.steep_valley(base)) for base in (0, 2000))
    print(
        f"Valley: {low.velocity.max():.1f} m/s at most, mass error {low.mass_error:.1e}, retries "
        f"{len(low.warnings)}"
    )
    print(f"Raised by 2,000 m, its depths differ by at most {np.abs(low.depth - high.depth).max():.1e} m")
    if not DATA.is_dir():
        print("The published cases need the public data folder. Set GEORISK_DATA.")
        return
    reference = published.read(DATA / "bowl" / "lisflood_max_depth.tif")
    for equations in ("full", "local-inertial"):
        for case in (published.ea_test3, published.ea_test4):
            with tempfile.TemporaryDirectory() as folder:
                print(f"\n{case.__name__}, {equations}\n{case(Path(folder), equations).round(3)}")
        depth = simulate_flood(**published.bowl(), equations=equations).depth
        print(f"\nBowl, {equations}: RMSE {published.rmse(depth, reference):.4f} m against LISFLOOD-FP")
    with tempfile.TemporaryDirectory() as folder:
        print(f"\nea_test3, full, 2.5 m cells\n{published.ea_test3(Path(folder), cell=2.5).round(3)}")
        levels = published.merewether(Path(folder))
    error = np.sqrt(((levels["observed_m"] - levels["computed_m"]) ** 2).mean())
    print(f"\nMerewether\n{levels.round(2)}\nRMSE {error:.3f} m")


if __name__ == "__main__":
    main()
