"""The assumptions behind a study's flood maps, whether they are simulated, level pools or imported."""

from georisk.core.diagnostics import Diagnostics
from georisk.defenses.breach_growth import GROWTH_LAWS, STORM_BREACH
from georisk.inputs.model import Imported, Inputs, Pool, Simulation

SAME_SIZE = 1e-6  # the share by which two cell sizes may differ, and be one


def _state_equations_and_grid(inputs: Inputs, diagnostics: Diagnostics) -> None:
    dem_size = inputs.terrain.grid.cell_size
    asked_size = inputs.spec.terrain.cell_size or dem_size
    if asked_size < dem_size * (1 - SAME_SIZE):
        diagnostics.warn(
            f"terrain.cell_size, {asked_size:g} m, is finer than the DEM, so the solver uses the DEM's "
            f"{dem_size:.4g} m."
        )
    if asked_size > dem_size * (1 + SAME_SIZE):
        cells = f"cells of {asked_size:g} m, with subgrid tables from the {dem_size:.4g} m DEM"
    else:
        cells = f"the DEM's {dem_size:.4g} m cells"
    if inputs.spec.solver.equations == "full":
        equations = "shallow-water equations with full momentum"
    else:
        equations = "local-inertial equations, which are for screening,"
    diagnostics.assume(f"Floods solve the {equations} on {cells}. Water under 1 cm deep is mapped as dry.")
    if isinstance(inputs.terrain.manning, float):
        diagnostics.assume(f"Manning's n is {inputs.terrain.manning:g} everywhere.")


def _state_storms_in_2d(diagnostics: Diagnostics) -> None:
    diagnostics.assume(
        "A storm's flood in 2D has all the breaches, overtopping, gates, pumps and rain of its state, and no "
        "water soaks away. Drains take the rain to the working pumps, up to their capacity. Of other water, "
        "a pump takes only what reaches the lowest ground near it."
    )
    diagnostics.assume(
        "A storm's flood in 2D is followed until no depth rises any more, and its depths are the greatest "
        "that last a quarter of an hour. Where a breach would go on filling a polder that nothing drains, "
        "the final level is set, so the last arrival times are the earliest possible."
    )


def _state_solver(inputs: Inputs, simulations: list[Simulation], diagnostics: Diagnostics) -> None:
    _state_equations_and_grid(inputs, diagnostics)
    if simulations:
        diagnostics.assume(
            "The edge of the study area is a wall, but where a scenario opens it. No water soaks away or "
            "enters drains, and pumps run only where a scenario says so."
        )
    growths = [gap.growth for simulation in simulations for gap in simulation.gaps if not gap.is_gate]
    if inputs.spec.has_storms_in_2d:
        _state_storms_in_2d(diagnostics)
        growths.append(STORM_BREACH)
    for growth in growths:
        diagnostics.assume(
            f"A breach {GROWTH_LAWS[growth.growth].assumption}, and passes a weir's flow in either "
            "direction. Unless given, its invert is the ground behind it. The outside level is not drawn "
            "down by the flow."
        )
    if inputs.terrain.obstacles is not None:
        diagnostics.assume(
            "Obstacles hold no water, but the people and the property in them meet the water beside them, on "
            "their own side of the levees."
        )


def state_flood_assumptions(inputs: Inputs, diagnostics: Diagnostics) -> None:
    """States what each way of finding a flood assumes, if the study uses it."""
    waters = [scenario.water for scenario in inputs.scenarios]
    simulations = [water for water in waters if isinstance(water, Simulation)]
    imported = [water for water in waters if isinstance(water, Imported)]
    has_pools = any(isinstance(water, Pool) for water in waters)
    if simulations or inputs.spec.has_storms_in_2d:
        _state_solver(inputs, simulations, diagnostics)
    if has_pools:
        diagnostics.assume(
            "A level pool covers every cell below its stage, whether or not water could reach it."
        )
    if has_pools or not all(water.velocity and water.rise_rate for water in imported):
        diagnostics.assume(
            "A flood with no velocity or rise rate is taken as still and slow, which may understate its "
            "mortality."
        )
