"""What the event tree says: failure frequency, stage-frequency, and the reaches to fix first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray, divided
from georisk.core.diagnostics import Diagnostics
from georisk.event_tree.run import EventTree
from georisk.event_tree.states import EXACT
from georisk.risk.batch_errors import expected_loss_error
from georisk.risk.events import flood_probability
from georisk.risk.exceedance import RATE_TOLERANCE
from georisk.risk.hazard_curves import HazardCurves, hazard_curves
from georisk.risk.reach_ranking import rank_reaches, refined_effects
from georisk.risk.refinement.estimates import RefinedEstimates
from georisk.risk.sampling import Sample
from georisk.risk.storm_events import StormEvents, ranking_measure
from georisk.risk.storm_tables import (
    basin_fn_curves,
    flood_timing_table,
    stage_frequency_tables,
    stage_loss_table,
    storm_tables,
)
from georisk.study.schema import MAPPED_PERIODS

_STEEP_RISE = 0.3  # in a chance of failing, from one class to the next, above which the classes are coarse
_NOTICED_DOUBT = 0.02  # the share of a failure frequency that may be in doubt without a warning


@dataclass(frozen=True)
class StormRisk:
    """The best estimate of the results that are about the storms themselves."""

    tables: dict[str, pd.DataFrame]  # by the names of their files
    stages: pd.DataFrame  # by subbasin and return period: stage_m (NaN if dry) and stage_error_m
    totals: dict[str, float]
    hazard: HazardCurves
    routing: str  # how the water inside was found, in words
    refined: RefinedEstimates | None  # of the floods in 2D that count in the total risk, sampled or generated
    in_2d: RefinedEstimates | None  # the same under 2D routing, where the storms' own losses are theirs too
    breach_probability: float  # of one breach or more in a year

    @property
    def has_reaches(self) -> bool:
        """Whether the storms load any reach. If not, they flood only floodplains."""
        return len(self.tables["reach_ranking"]) > 0


def _supported_periods(periods: list[float], tree: EventTree, diagnostics: Diagnostics) -> list[float]:
    """The return periods, rising, without those that are longer than that of the rarest storm."""
    rates = tree.system.storms.rates
    rarest_rate = rates[rates > 0].min()
    supported = set()
    for period in periods:
        if 1 / period < rarest_rate * (1 - RATE_TOLERANCE):
            years = 1 / rarest_rate
            decimals = 0 if years >= 10 else 1
            diagnostics.warn(
                f"There is no {period:g}-year map, since the rarest storm comes once in "
                f"{years:,.{decimals}f} years. Add rarer storms to reach it."
            )
            continue
        if 1 / period > rates.sum() * (1 + RATE_TOLERANCE):
            diagnostics.warn(
                f"The {period:g}-year map is dry only because all the storms together come less often than "
                "that."
            )
        supported.add(period)
    return sorted(supported)


def _warn_of_coarse_classes(events: StormEvents, diagnostics: Diagnostics) -> None:
    """Warns of an inner dike whose chance of failing jumps from one class of a frequency curve to the next.

    An inner dike's load is known only after the routing, so the classes cannot be cut where it fails. The
    jump may lie anywhere in its class, which puts half of the class's rate times the jump in doubt.
    """
    tree = events.tree
    storms = tree.system.storms
    for reach in np.unique(tree.system.inner_segments["reach"]):
        failure_chances = tree.failures.modes[:, reach].sum(axis=1)
        frequency = storms.rates @ failure_chances
        for cause in events.hazard.plan.curves:
            is_of_cause = np.equal(storms.causes, cause)
            jumps = np.maximum(np.diff(failure_chances[is_of_cause], prepend=0), 0)
            doubt = (storms.rates[is_of_cause] * jumps * (jumps > _STEEP_RISE)).max() / 2
            if doubt > _NOTICED_DOUBT * frequency > 0:
                name = events.inputs.reaches["id"].iloc[reach]
                diagnostics.warn(
                    f'The inner dike "{name}" goes from holding to failing within one event of "{cause}", so '
                    f"its failure frequency may be off by {100 * doubt / frequency:.0f} %. Raise that "
                    "cause's events."
                )


def _known_pool_losses(events: StormEvents) -> dict[str, FloatArray]:
    """The fatalities and the damage by [state, subbasin], as far as the study can tell them."""
    deaths, damage = events.by_subbasin(Sample.best())
    by_name = {"fatalities": deaths, "damage": damage}
    return {name: losses for name, losses in by_name.items() if losses is not None}


def _totals(
    tree: EventTree, pool_losses: dict[str, FloatArray], in_2d: RefinedEstimates | None
) -> dict[str, float]:
    """The storms' figures for the summary.

    Under 2D routing, an expected loss has two independent errors, which give √((r e_tree)² + e_floods²). The
    first is from sampling the tree's states, scaled by the ratio r of the 2D loss to the pools' loss. The
    second is from sampling the 2D floods.
    """
    totals = {
        "failure_frequency": float(tree.system.storms.rates @ tree.failures.system),
        "sampled_states": int((tree.events.batch != EXACT).sum()),
    }
    for name, losses in pool_losses.items():
        error = expected_loss_error(tree, losses.sum(axis=1))
        if in_2d:
            whole = in_2d.whole(name)
            ratio = divided(whole["in_2d"], whole["level_pools"])
            error = np.hypot(error * ratio, whole["standard_error"])
            totals[f"timed_expected_{name}"] = float(whole["level_pools"])
        totals[f"expected_{name}_error"] = float(error)
    if in_2d:
        totals["floods"] = len(in_2d.rates)
    return totals


def _reach_ranking(
    events: StormEvents,
    pool_losses: dict[str, FloatArray],
    in_2d: RefinedEstimates | None,
    diagnostics: Diagnostics,
) -> pd.DataFrame:
    tree = events.tree
    effects = tree.effects
    assert effects is not None
    measure = ranking_measure(events.curves)
    if measure in pool_losses:
        losses = pool_losses[measure]
    else:
        losses = events.curves.read(events.curves.area, tree.events.floods.stages)
    expected = float(tree.rates @ losses.sum(axis=1))
    if in_2d:
        expected_in_2d = float(in_2d.whole(measure)["in_2d"])
        effects = refined_effects(effects, in_2d.reach_changes(measure), expected, expected_in_2d)
        expected = expected_in_2d
    return rank_reaches(tree, effects, events.inputs, measure, expected, diagnostics)


def _loss_tables(
    events: StormEvents, pool_losses: dict[str, FloatArray], in_2d: RefinedEstimates | None
) -> dict[str, pd.DataFrame]:
    """The tables by storm and the basins' FN curves, from the 2D floods if there are any."""
    tree = events.tree
    state_losses = {name: in_2d.by_state(name) for name in pool_losses} if in_2d else pool_losses
    tables = storm_tables(tree, events.inputs, state_losses)
    if "fatalities" in pool_losses:
        deaths, rates = in_2d.outcomes("fatalities") if in_2d else (pool_losses["fatalities"], tree.rates)
        tables["basin_fn_curves"] = basin_fn_curves(deaths, rates, events.inputs)
    return tables


def _breach_probability(events: StormEvents) -> float:
    """The chance of at least one breach in a year."""
    tree = events.tree
    storms = tree.system.storms
    breach_rates = pd.Series(storms.rates * tree.failures.system)
    families = [events.family(cause) for cause in storms.causes]
    by_family = {str(family): rates.sum() for family, rates in breach_rates.groupby(families)}
    return float(flood_probability(by_family))


def summarise_storms(
    events: StormEvents, refined: RefinedEstimates | None, diagnostics: Diagnostics
) -> StormRisk:
    """Makes the storms' tables and totals. `refined` are the floods in 2D that count in the total risk."""
    tree = events.tree
    inputs = events.inputs
    if tree.effects:  # A measure's tree has none, and would only repeat the warning.
        _warn_of_coarse_classes(events, diagnostics)
    in_2d = refined if tree.routing.is_refined else None
    pool_losses = _known_pool_losses(events)
    periods = list(inputs.spec.output.return_periods or MAPPED_PERIODS)

    tables = stage_frequency_tables(tree, inputs, _supported_periods(periods, tree, diagnostics))
    floors = tree.system.pools.floors
    tables["stage_losses"] = stage_loss_table(events.curves, floors, tables["stage_frequency"], inputs)
    tables |= _loss_tables(events, pool_losses, in_2d)
    if tree.effects:
        tables["reach_ranking"] = _reach_ranking(events, pool_losses, in_2d, diagnostics)
    if tree.routing.is_timed:
        tables["flood_timing"] = flood_timing_table(tree, inputs)
    if in_2d:
        tables["sampled_floods"] = in_2d.flood_table()
        tables["routing_comparison"] = in_2d.comparison
    return StormRisk(
        tables=tables,
        stages=tables["return_periods"],
        totals=_totals(tree, pool_losses, in_2d),
        hazard=hazard_curves(tree.system, events.hazard.plan, inputs, periods),
        routing=tree.routing.description,
        refined=refined,
        in_2d=in_2d,
        breach_probability=_breach_probability(events),
    )
