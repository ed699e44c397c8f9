"""The assumptions that a study's methods bring, said in the results. This module sets their order."""

from georisk.consequences.mortality import mortality_model
from georisk.core.diagnostics import Diagnostics, quoted
from georisk.event_tree.system import LeveeSystem
from georisk.formats.files import Files
from georisk.inputs.model import Inputs
from georisk.study.distributions import Uncertain
from georisk.workflow.flood_assumptions import state_flood_assumptions
from georisk.workflow.storm_assumptions import state_storm_assumptions

_RARE_TAILS = {
    "level": "the rarest flood's loss holds",
    "extrapolated": "the loss goes on rising with the log of the return period, even past the value at risk",
    "none": "floods show in the curves, but add nothing to the expected losses",
}


def _state_damage(inputs: Inputs, diagnostics: Diagnostics) -> None:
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
    if inputs.spec.damage.assets:
        diagnostics.assume(
            "An asset's damage follows the peak overflow and the length flooded (Compton et al. 2009)."
        )


def _has_distributions(inputs: Inputs) -> bool:
    spec = inputs.spec
    values = [*dict(spec.life).values(), spec.damage.value_factor]
    values += [evacuation.share for evacuation in inputs.evacuations.values()]
    for scenario in spec.scenarios:
        values += [scenario.probability, scenario.evacuation]
    return any(isinstance(value, Uncertain) for value in values)


def _state_uncertainty(inputs: Inputs, diagnostics: Diagnostics) -> None:
    if inputs.spec.uncertainty:
        diagnostics.assume(
            "The sources of uncertainty are independent. All reaches share one fractile of their fragility, "
            "and a reach with no fractiles is taken as known."
        )
    elif _has_distributions(inputs):
        diagnostics.warn(
            "Some values are distributions, but only their means are used. Add [uncertainty] to sample them."
        )


def _state_datum_and_units(files: Files) -> None:
    diagnostics = files.diagnostics
    if datum := files.datum:
        diagnostics.assume(f"Heights are above {datum}, also where an input names no datum.")
    else:
        diagnostics.assume("No input names a datum, so all heights are taken to share the DEM's.")
    if any(reading.endswith("(no unit stated)") for record in files.records for reading in record.read_as):
        diagnostics.assume("Files that state no unit are in metres and seconds.")


def _state_mortality(inputs: Inputs, diagnostics: Diagnostics) -> None:
    life = inputs.spec.life
    assumption = mortality_model(life).assumption
    if changed_keys := life.given("mortality_mean", "mortality_deviation", "breach_zone_mortality"):
        assumption += f" The study sets its own {quoted(changed_keys)}."
    diagnostics.assume(assumption)


def _state_evacuation(inputs: Inputs, diagnostics: Diagnostics) -> None:
    spec = inputs.spec
    if spec.life.evacuation is not None:
        diagnostics.assume(
            f"{100 * spec.life.evacuation:.4g} % of the people evacuate, everywhere alike, unless a scenario "
            "or a cause of high water says otherwise."
        )
    elif spec.hazard or any(scenario.evacuation is None for scenario in spec.scenarios):
        if inputs.evacuations:
            diagnostics.assume("Nobody evacuates from the other floods, since life.evacuation is not set.")
        else:
            diagnostics.assume("Nobody evacuates, since life.evacuation is not set.")


def _state_population(inputs: Inputs, diagnostics: Diagnostics) -> None:
    if inputs.population is None:
        diagnostics.assume("The study has no population, so fatalities and societal risk are not computed.")
    else:
        diagnostics.assume(
            "People are spread evenly over the land of their polygon or cell. Land is wherever the DEM has a "
            "height."
        )


def _state_families(inputs: Inputs, diagnostics: Diagnostics) -> None:
    families = inputs.spec.family_members
    for family, members in families:
        if family.losses_begin:
            common_tail = f"The loss starts from 0 at a return period of {family.losses_begin:,g} years."
        else:
            common_tail = f"Floods commoner than once in {members[0].return_period:,g} years add nothing."
        rare_tail = f"Beyond {members[-1].return_period:,g} years, {_RARE_TAILS[family.rare_tail]}."
        diagnostics.assume(
            f'In the family "{family.name}", losses follow a straight line in the chance a year from each '
            f"flood to the next. {common_tail} {rare_tail} A place floods as often as the commonest flood "
            "that wets it."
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


def _state_probabilities(inputs: Inputs, diagnostics: Diagnostics) -> None:
    total = sum(scenario.probability or 0 for scenario in inputs.spec.scenarios)
    if total:
        diagnostics.assume(
            "Scenarios with a probability are separate events, so their probabilities add. Nested floods "
            "would be counted twice, and need a return_period instead."
        )
    if total > 1:
        diagnostics.warn(
            f"The scenarios' probabilities add up to {total:.3g} a year. Check that none is a percentage."
        )


def state_assumptions(inputs: Inputs, system: LeveeSystem | None, files: Files) -> None:
    """Adds the assumptions of every method that the study uses to the diagnostics of its `files`.

    `system` is the levee system that the storms load, if there is one.
    """
    diagnostics = files.diagnostics
    _state_damage(inputs, diagnostics)
    _state_uncertainty(inputs, diagnostics)
    if not inputs.spec.mapped:
        diagnostics.assume("The study has no terrain, so nothing is mapped and no risk to life is computed.")
        return
    _state_datum_and_units(files)
    state_flood_assumptions(inputs, diagnostics)
    if inputs.spec.hazard and system:
        state_storm_assumptions(inputs, inputs.spec.hazard, system, diagnostics)
    _state_mortality(inputs, diagnostics)
    _state_evacuation(inputs, diagnostics)
    _state_population(inputs, diagnostics)
    _state_families(inputs, diagnostics)
    _state_probabilities(inputs, diagnostics)
