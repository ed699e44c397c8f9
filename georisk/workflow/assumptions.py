"""The assumptions that a study's methods bring, said in the results."""

from georisk.consequences.mortality import mortality_model
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.defenses.breach_growth import GROWTH_LAWS, STORM_BREACH
from georisk.event_tree.routings import routing_of
from georisk.event_tree.system import LeveeSystem
from georisk.formats.files import Files
from georisk.inputs.model import Imported, Inputs, Pool, Simulation
from georisk.study.distributions import Uncertain
from georisk.study.hazard import HazardSpec, HurricanesSpec

_RARE_TAILS = {
    "level": "the rarest flood's loss holds",
    "extrapolated": "the loss goes on rising with the log of the return period, even past the value at risk",
    "none": "floods show in the curves, but add nothing to the expected losses",
}


def _of_the_solver(inputs: Inputs, simulations: list[Simulation], diagnostics: Diagnostics) -> None:
    spec = inputs.spec
    size = inputs.terrain.grid.cell_size
    wanted = spec.terrain.cell_size or size
    if wanted < size * (1 - 1e-6):
        diagnostics.warn(
            f"terrain.cell_size, {wanted:g} m, is finer than the DEM, so the solver uses the DEM's "
            f"{size:.4g} m."
        )
    cells = (
        f"cells of {wanted:g} m, with subgrid tables from the {size:.4g} m DEM"
        if wanted > size * (1 + 1e-6)
        else f"the DEM's {size:.4g} m cells"
    )
    equations = (
        "shallow-water equations with full momentum"
        if spec.solver.equations == "full"
        else "local-inertial equations, which are for screening,"
    )
    diagnostics.assume(f"Floods solve the {equations} on {cells}. Water under 1 cm deep is mapped as dry.")
    if isinstance(inputs.terrain.manning, float):
        diagnostics.assume(f"Manning's n is {inputs.terrain.manning:g} everywhere.")
    if simulations:
        diagnostics.assume(
            "The edge of the study area is a wall, but where a scenario opens it. No water soaks away or "
            "enters drains, and pumps run only where a scenario says so."
        )
    if spec.has_storms_in_2d:
        diagnostics.assume(
            "A storm's flood in 2D has all the breaches, overtopping, gates, pumps and rain of its state, "
            "and no water soaks away. Drains take the rain to the working pumps, up to their capacity. Of "
            "other water, a pump takes only what reaches the lowest ground near it."
        )
        diagnostics.assume(
            "A storm's flood in 2D is followed until no depth rises any more, and its depths are the "
            "greatest that last a quarter of an hour. Where a breach would go on filling a polder that "
            "nothing drains, the final level is set, so the last arrival times are the earliest possible."
        )
    laws = [gap.growth.growth for water in simulations for gap in water.gaps if not gap.is_gate]
    if spec.has_storms_in_2d:
        laws.append(STORM_BREACH.growth)
    for law in laws:
        diagnostics.assume(
            f"A breach {GROWTH_LAWS[law].assumption}, and passes a weir's flow in either direction. "
            "Unless given, "
            "its invert is the ground behind it. The outside level is not drawn down by the flow."
        )


def _of_the_hurricanes(inputs: Inputs, spec: HurricanesSpec, diagnostics: Diagnostics) -> None:
    diagnostics.assume(
        "Hurricanes keep a straight track and their strength until they land, and then fill. Wind "
        "and pressure "
        "follow Holland (1980)."
    )
    if spec.runs or spec.fine_runs:
        diagnostics.assume(
            "In an ADCIRC run, the storm is nearest when most reaches peak. A reach reads the "
            "nearest wet point."
        )
    if not spec.runs:
        diagnostics.assume(
            f"The surge is screening grade: a coarse grid with Manning's n of {spec.manning:g}, no "
            "tide, no levees "
            "but the study's, and water on all ground below a sea level of "
            f"{inputs.spec.defenses.sea_level:g} m."
        )
    diagnostics.assume(
        "Waves follow the Shore Protection Manual (1984) within the fetch, and break on a plane "
        "foreshore (Dally et "
        "al. 1985). Their setup is added to the surge. Marsh and friction do not damp them."
        if spec.waves and spec.bathymetry
        else "No waves or setup are added to the hurricanes' levels."
    )


def _of_the_storms(inputs: Inputs, hazard: HazardSpec, system: LeveeSystem, diagnostics: Diagnostics) -> None:
    spec = inputs.spec
    has_surge_error = hazard.surge_error == "ipet" and hazard.given("storms", "hurricanes")
    error = "carry IPET's (2006) surge error" if has_surge_error else "are taken as exact"
    if hurricanes := hazard.hurricanes:
        _of_the_hurricanes(inputs, hurricanes, diagnostics)
    if len(hazard.given("storms", "hurricanes")) + len(hazard.water_levels) + len(hazard.rivers) > 1:
        diagnostics.assume(
            "The causes of high water never strike together, so their rates add. A gauge's record that holds "
            "hurricanes counts them twice beside a hurricane set. Levels from a frequency curve carry no "
            "surge error."
        )
    diagnostics.assume(f"The storms' water levels {error}.")
    if has_surge_error:
        given = spec.defenses.given_sea_level
        still = (
            "the level from which each hydrograph rises" if given is None else f"the sea_level of {given:g} m"
        )
        diagnostics.assume(
            f"The surge error's factor multiplies the rise above still water, which is {still}."
        )
    needs_rise_rate = mortality_model(spec.life).uses_rise_rate
    routing_of(system, hazard).state_assumptions(system, hazard, inputs, needs_rise_rate, diagnostics)
    if system.reaches:
        diagnostics.assume(
            "Given the water levels, stretches of levee fail independently. A fragility with fractiles "
            "counts as their weighted mean."
        )
    if (inputs.storms and inputs.storms.rain.any()) or (hurricanes and hurricanes.rain):
        diagnostics.assume(
            "All of a storm's rain runs off to the pools, and does damage. Only the deaths count that "
            "outside water adds to those of the rain alone."
        )
    if (inputs.storms and inputs.storms.waves.size) or (
        hurricanes and hurricanes.waves and hurricanes.bathymetry
    ):
        diagnostics.assume(
            "Waves meet the reaches square on, and a levee's outer face is a smooth slope of 1 in 4."
        )
    for cause, evacuation in inputs.evacuations.items():
        diagnostics.assume(
            f'In the floods of "{cause}", {100 * evacuation.share:.4g} % of the people evacuate.'
        )
    if spec.generate and hazard.routing == "2d":
        diagnostics.assume(
            "The generated scenarios are mapped, but the total risk takes the storms' own floods in 2D."
        )
    elif spec.generate:
        diagnostics.assume(
            "In the total risk, the generated scenarios stand for the states in which the outer line fails."
        )
    if counted := [scenario.name for scenario in spec.scenarios if scenario.is_counted]:
        diagnostics.warn(
            f"The risk adds the scenario {quoted(counted)} to the storms. If the storm set already holds "
            "such floods, they "
            "are counted twice: remove their probability or return_period."
        )


def _of_damage_and_uncertainty(inputs: Inputs, diagnostics: Diagnostics) -> None:
    spec = inputs.spec
    if inputs.exposure:
        diagnostics.assume(
            "Damage is direct, follows the depth alone, and starts once the ground is wet. A building "
            "stands on the DEM's height at its middle."
        )
    if inputs.exposure and len(inputs.exposure.footprints.cells):
        diagnostics.assume(
            "A footprint is wet once any part of it is, in the subbasin and on the side of the levees where "
            "its middle lies. If its middle is a hump or a pit, it stands on its median height."
        )
    if spec.damage.assets:
        diagnostics.assume(
            "An asset's damage follows the peak overflow and the length flooded (Compton et al. 2009)."
        )
    scalars = [*dict(spec.life).values(), spec.damage.value_factor]
    scalars += [evacuation.share for evacuation in inputs.evacuations.values()]
    scalars += [value for scenario in spec.scenarios for value in (scenario.probability, scenario.evacuation)]
    if spec.uncertainty:
        diagnostics.assume(
            "The sources of uncertainty are independent. All reaches share one fractile of their "
            "fragility, and a "
            "reach with no fractiles is taken as known."
        )
    elif any(isinstance(value, Uncertain) for value in scalars):
        diagnostics.warn(
            "Some values are distributions, but only their means are used. Add [uncertainty] to sample them."
        )


def _of_the_families(inputs: Inputs, diagnostics: Diagnostics) -> None:
    families = inputs.spec.family_members
    for family, members in families:
        first, last = members[0].return_period, members[-1].return_period
        common = f"Floods commoner than once in {first:,g} years add nothing."
        if family.losses_begin:
            common = f"The loss starts from 0 at a return period of {family.losses_begin:,g} years."
        diagnostics.assume(
            f'In the family "{family.name}", losses follow a straight line in the chance a year from each '
            f"flood to the next. {common} Beyond {last:,g} years, {_RARE_TAILS[family.rare_tail]}. A place "
            "floods as often as the commonest flood that wets it."
        )
        if len(members) == 1:
            diagnostics.warn(
                f'The family "{family.name}" has one flood, "{members[0].name}", which says little of the '
                "loss a year. Add commoner and rarer floods, or check the spelling of its family."
            )
        if inputs.spec.uncertainty and not family.years:
            diagnostics.assume(
                f'The return periods of the family "{family.name}" are taken as known. To vary them, give '
                "the years of record behind them under [[families]]."
            )
    if len(families) > 1:
        diagnostics.assume(
            "The families of floods are independent and never strike together, so their losses add."
        )


def state_assumptions(inputs: Inputs, system: LeveeSystem | None, files: Files) -> None:
    _of_damage_and_uncertainty(inputs, files.diagnostics)
    if not inputs.spec.mapped:
        files.diagnostics.assume(
            "The study has no terrain, so nothing is mapped and no risk to life is computed."
        )
        return
    spec = inputs.spec
    waters = [scenario.water for scenario in inputs.scenarios]
    datum = files.datum
    files.diagnostics.assume(
        f"Heights are above {datum}, also where an input names no datum."
        if datum
        else "No input names a datum, so all heights are taken to share the DEM's."
    )
    if any(text.endswith("(no unit stated)") for record in files.records for text in record.read_as):
        files.diagnostics.assume("Files that state no unit are in metres and seconds.")
    if (simulations := [water for water in waters if isinstance(water, Simulation)]) or spec.has_storms_in_2d:
        _of_the_solver(inputs, simulations, files.diagnostics)
    if (simulations or spec.has_storms_in_2d) and inputs.terrain.obstacles is not None:
        files.diagnostics.assume(
            "Obstacles hold no water, but the people and the property in them meet the water beside them, on "
            "their own side of the levees."
        )
    if any(isinstance(water, Pool) for water in waters):
        files.diagnostics.assume(
            "A level pool covers every cell below its stage, whether or not water could reach it."
        )
    if any(
        isinstance(w, Pool) or (isinstance(w, Imported) and not (w.velocity and w.rise_rate)) for w in waters
    ):
        files.diagnostics.assume(
            "A flood with no velocity or rise rate is taken as still and slow, which may understate "
            "its mortality."
        )
    if spec.hazard and system:
        _of_the_storms(inputs, spec.hazard, system, files.diagnostics)
    own = spec.life.given("mortality_mean", "mortality_deviation", "breach_zone_mortality")
    files.diagnostics.assume(
        mortality_model(spec.life).assumption + f" The study sets its own {quoted(own)}." * bool(own)
    )
    if spec.life.evacuation is None and (
        spec.hazard or any(scenario.evacuation is None for scenario in spec.scenarios)
    ):
        files.diagnostics.assume(
            "Nobody evacuates from the other floods, since life.evacuation is not set."
            if inputs.evacuations
            else "Nobody evacuates, since life.evacuation is not set."
        )
    elif spec.life.evacuation is not None:
        files.diagnostics.assume(
            f"{100 * spec.life.evacuation:.4g} % of the people evacuate, everywhere alike, unless a "
            "scenario or a cause of high water says otherwise."
        )
    if inputs.population is None:
        files.diagnostics.assume(
            "The study has no population, so fatalities and societal risk are not computed."
        )
    else:
        files.diagnostics.assume(
            "People are spread evenly over the land of their polygon or cell. Land is wherever the DEM "
            "has a height."
        )
    _of_the_families(inputs, files.diagnostics)
    if total := sum(scenario.probability or 0 for scenario in spec.scenarios):
        files.diagnostics.assume(
            "Scenarios with a probability are separate events, so their probabilities add. Nested floods "
            "would be counted twice, and need a return_period instead."
        )
        if total > 1:
            files.diagnostics.warn(
                f"The scenarios' probabilities add up to {total:.3g} a year. Check that none is a percentage."
            )
