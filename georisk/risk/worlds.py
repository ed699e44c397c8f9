"""Worlds: samples of what is not known. In each, the same events have other rates and other tolls."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from georisk.consequences.mortality import Mortality
from georisk.consequences.pools import PoolCurves
from georisk.core.arrays import FloatArray, IntArray
from georisk.flood.tree import surge_error
from georisk.hazard.climate import WEAKEST, fit_deficits
from georisk.hazard.frequency import ALTERNATIVES, Classes
from georisk.hazard.hurricanes import HurricanePlan
from georisk.inputs.fragility import WEIGHTS
from georisk.risk.ledger import MODEL_NODES, Branch, Ledger, mortality_by_code
from georisk.risk.sampling import Draws
from georisk.study.consequences import SLICE, UncertaintySpec
from georisk.study.hazard import HURRICANES

CERTAIN = UncertaintySpec(
    storm_rate=0, surge_model=0, pressure=False, radius=False, frequency_curves=False, fragility=False
)


def _hurricane_factors(plan: HurricanePlan, spec: UncertaintySpec, draws: Draws) -> FloatArray:
    """[world, storm]: on the rates, from the errors of the deficits' fit and the radius regression."""
    joint, factors = plan.joint, np.ones((draws.count, len(plan.storms)))
    if joint is None:
        return factors
    climate = joint.climate
    if (
        spec.pressure
        and not joint.spec.deficit
        and (chosen := draws.choice("pressure", np.ones(ALTERNATIVES))) is not None
    ):
        random, shape = np.random.default_rng(1982), (ALTERNATIVES, climate.count)
        if climate.landfalls is None:
            records = climate.deficit.isf(climate.deficit.sf(WEAKEST) * (1 - random.random(shape)))
        else:
            records = random.choice(climate.landfalls["deficit"].to_numpy(), shape)
        law: stats.rv_continuous = fit_deficits(records[np.argsort(records.mean(axis=1))][chosen])
        factors *= joint.deficit_shares(law) / np.maximum(joint.deficit_shares(climate.deficit), 1e-300)
    if spec.radius:
        shares = (np.arange(1000) + 0.5) / 1000
        seen = climate.deficit.isf(climate.deficit.sf(WEAKEST) * shares) ** 2
        lever = (plan.storms["deficit"].to_numpy() ** 2 - seen.mean()) / seen.std()
        shift = (
            draws.normal("radius")[:, None] + np.outer(draws.normal("radius", "slope"), lever)
        ) / np.sqrt(climate.count)
        factors *= joint.radius_shares(shift) / np.maximum(joint.radius_shares(), 1e-300)
    return factors


def _class_rates(name: str, classes: Classes, spec: UncertaintySpec, draws: Draws) -> FloatArray:
    curves = classes.curve.alternatives
    chosen = (
        draws.choice(f"frequency of {name}", np.ones(len(curves)))
        if spec.frequency_curves and len(curves)
        else None
    )
    if chosen is None:
        return np.broadcast_to(classes.rates, (draws.count, len(classes.rates)))
    return np.array([classes.rates_on(curve) for curve in curves[chosen]])


@dataclass(frozen=True)
class World:
    """Its events are the storms', then the mapped floods, then the rivers' spills."""

    rates: FloatArray
    deaths: FloatArray
    damage: FloatArray
    flooding: float  # a year, anywhere
    failures: FloatArray  # a year, by basin and last for the whole system
    branch: Branch | None
    storm_event_rates: FloatArray  # with the breaches, even where generated scenarios stand for them
    curves: PoolCurves | None
    mapped_risk: FloatArray  # [mapped flood, code]: what a cell's mortality is multiplied by


class Worlds:
    def __init__(self, ledger: Ledger, draws: Draws) -> None:
        self.ledger, self.count, study = ledger, draws.count, ledger.inputs.spec
        self._spec = spec = study.uncertainty or CERTAIN
        self.keys: list[tuple[int | None, int | None]] = [(None, None)] * draws.count
        self.storm_rates: FloatArray = np.zeros((draws.count, 0))
        self.model: FloatArray = np.zeros(draws.count)
        if ledger.best:
            self._draw_storms(ledger.best, draws)
        self._spill_rates = [
            _class_rates(name, own.spills.classes, spec, draws) for name, own in ledger.spills.items()
        ]
        self._evacuation = draws.values("evacuation", study.life.evacuation or 0.0)
        self._best_mortality = Mortality.of(study.life)
        names = "mortality mean", "mortality deviation", "breach-zone mortality"
        self._mortality = np.transpose(list(map(draws.values, names, self._best_mortality[1:])))
        self._value = draws.values("values", study.damage.value_factor) / (study.damage.value_factor or 1)
        self._mapped_rates, self._staying = np.zeros((2, draws.count, len(ledger.mapped)))
        for number, flood in enumerate(ledger.mapped):
            shared = flood.evacuation is study.life.evacuation
            self._mapped_rates[:, number] = draws.values(f"probability of {flood.name}", flood.rate)
            self._staying[:, number] = 1 - draws.values(
                "evacuation" if shared else f"evacuation in {flood.name}", flood.evacuation
            )
        self._totals: dict[tuple[object, ...], FloatArray] = {}

    def _draw_storms(self, best: Branch, draws: Draws) -> None:
        spec, hazard = self._spec, self.ledger.hazard
        assert hazard is not None
        storms, met = hazard.storms, best.tree.system.storms
        rates, causes = np.tile(storms.rates, (draws.count, 1)), np.array(storms.causes)
        if spec.storm_rate and storms.modelled.any():
            spread = spec.storm_rate * draws.normal("storm rate")
            rates[:, storms.modelled] *= np.exp(spread - spread.any() * spec.storm_rate**2 / 2)[:, None]
        if hazard.plan.hurricanes:
            rates[:, causes == HURRICANES] *= _hurricane_factors(hazard.plan.hurricanes, spec, draws)
        for name, classes in hazard.plan.classes.items():
            rates[:, causes == name] = _class_rates(name, classes, spec, draws)
        if spec.surge_model and storms.erring.any():
            self.model = spec.surge_model * draws.normal("surge model") / surge_error.LOG_FACTOR
        fractiles: IntArray | None = (
            draws.choice("fragility", list(WEIGHTS.values())) if (0, None) in self.ledger.branches else None
        )
        nodes = (
            draws.choice("surge model", np.ones(len(MODEL_NODES)))
            if (None, 0) in self.ledger.branches
            else None
        )
        own = [[None] * draws.count if chosen is None else chosen.tolist() for chosen in (fractiles, nodes)]
        if met.copies > 1:
            shares: FloatArray = np.ones(1)
            for _, failing in (barrier for barrier in self.ledger.inputs.barriers if barrier[1] < 1):
                shares = np.kron([failing, 1 - failing], shares)
            rates = np.kron(shares, rates)
        self.storm_rates, self.keys = rates, list(zip(*own, strict=True))

    def fragility(self, world: int) -> FloatArray:
        """[storm, basin and last the system]: the chance of failing."""
        return self.ledger.branches[self.keys[world]].tree.failures.given_model(self.model[world])

    def _storm_totals(self, world: int, name: str, curves: FloatArray | None, lasting: bool) -> FloatArray:
        branch, key = self.ledger.branches[self.keys[world]], (self.keys[world], name)
        if key not in self._totals or not lasting:
            self._totals[key] = (
                np.zeros(len(branch.flooded)) if curves is None else branch.weights.totals(curves)
            )
        return self._totals[key]

    def __getitem__(self, world: int) -> World:
        ledger, generating = self.ledger, self.ledger.inputs.spec.generate is not None
        mortality = Mortality(self._best_mortality.model, *self._mortality[world])
        failures, flooding = np.zeros(ledger.inputs.subbasins["basin"].nunique() + 1), 0.0
        parts, storm_events, curves, more = [np.zeros((3, 0))], np.zeros(0), ledger.curves, 1.0
        if (branch := ledger.branches.get(self.keys[world])) and curves and ledger.best:
            events, failing = branch.tree.events, self.storm_rates[world] @ self.fragility(world)
            storm_events = self.storm_rates[world][events.storm] * events.chances_given_model(
                self.model[world]
            )
            counted = storm_events * ~events.breached if generating else storm_events
            curves, staying = (
                replace(curves, mortality=mortality.at(curves.stages - curves.stages[0])),
                1 - self._evacuation[world],
            )
            lasting = not np.ptp(self._mortality[:, :2], axis=0).any()
            known = lasting and (self.keys[world], "deaths") in self._totals
            deaths = self._storm_totals(world, "deaths", None if known else curves.fatalities, lasting)
            parts.append(
                np.array(
                    [counted, staying * deaths, self._storm_totals(world, "damage", curves.damage, True)]
                )
            )
            curves, flooding = replace(curves, mortality=staying * curves.mortality), counted @ branch.flooded
            more = failing[-1] / max(
                ledger.best.tree.system.storms.rates @ ledger.best.tree.failures.system, 1e-300
            )
            failures += failing * (not generating)
        scale = mortality_by_code(mortality) / np.maximum(mortality_by_code(self._best_mortality), 1e-300)
        rates = self._mapped_rates[world] * [more if flood.generated else 1 for flood in ledger.mapped]
        for flood, rate, staying in zip(ledger.mapped, rates, self._staying[world], strict=True):
            parts.append(np.array([[rate], [staying * (flood.deaths @ scale)], [flood.damage.sum()]]))
            failures += rate * np.append(flood.basins, flood.basins.any())
            flooding += rate * flood.basins.any()
        for spills, by_class in zip(ledger.spills.values(), self._spill_rates, strict=True):
            own = by_class[world][spills.flow_class] * spills.chances
            parts.append(np.array([own, 0 * own, 0 * own if spills.damage is None else spills.damage]))
            failures[-1], flooding = failures[-1] + own.sum(), flooding + own.sum()
        all_rates, deaths, damage = np.concatenate(parts, axis=1)
        risk = np.outer(rates * self._staying[world], scale)
        return World(
            all_rates,
            deaths,
            self._value[world] * damage,
            flooding,
            failures,
            branch,
            storm_events,
            curves,
            risk,
        )


def best_world(ledger: Ledger) -> World:
    """With every source at its best estimate."""
    return Worlds(ledger, Draws(SLICE, 0, only=""))[0]
