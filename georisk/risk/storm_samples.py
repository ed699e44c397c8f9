"""What is not known of the storms: their rates, the surge model's error and the fragility's fractile."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from georisk.core.arrays import FloatArray
from georisk.hazard.classes import Classes
from georisk.hazard.climate import WEAKEST, fit_deficits
from georisk.hazard.frequency import ALTERNATIVES
from georisk.hazard.hurricanes import HurricanePlan
from georisk.hazard.sources import Hazard
from georisk.inputs.fragility import WEIGHTS
from georisk.inputs.model import Inputs
from georisk.inputs.storms import HOLLAND_B_SCATTER
from georisk.risk.sampling import LatinHypercube
from georisk.study.consequences import UncertaintySpec
from georisk.study.hazard import HURRICANES

# Where the surge error has no factor to weigh again, the model's error takes five equally likely values.
MODEL_NODES = np.array([-1.478, -0.562, 0, 0.562, 1.478])
CERTAIN = UncertaintySpec(
    storm_rate=0, surge_model=0, pressure=False, radius=False, frequency_curves=False, fragility=False
)


def _hurricane_factors(plan: HurricanePlan, spec: UncertaintySpec, draws: LatinHypercube) -> FloatArray:
    """[sample, storm]: on the rates, from the errors of the deficits' fit and the radius regression."""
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


def class_rates(name: str, classes: Classes, spec: UncertaintySpec, draws: LatinHypercube) -> FloatArray:
    curves = classes.curve.alternatives
    chosen = (
        draws.choice(f"frequency of {name}", np.ones(len(curves)))
        if spec.frequency_curves and len(curves)
        else None
    )
    if chosen is None:
        return np.broadcast_to(classes.rates, (draws.count, len(classes.rates)))
    return np.array([classes.rates_on(curve) for curve in curves[chosen]])


class TreeKey(NamedTuple):
    """Which run of the event tree a sample uses. None is the best estimate."""

    fractile: int | None = None
    model_node: int | None = None


class StormSamples(NamedTuple):
    rates: FloatArray  # [sample, storm]
    model: FloatArray  # the surge model's error, in deviations of the surge error's factor
    keys: list[TreeKey]


def draw_storms(hazard: Hazard, keys: list[TreeKey], inputs: Inputs, draws: LatinHypercube) -> StormSamples:
    """`keys` are those of the runs that there are."""
    spec, storms = inputs.spec.uncertainty or CERTAIN, hazard.storms
    rates, causes = np.tile(storms.rates, (draws.count, 1)), np.array(storms.causes)
    if spec.storm_rate and storms.modelled.any():
        spread = spec.storm_rate * draws.normal("storm rate")
        rates[:, storms.modelled] *= np.exp(spread - spread.any() * spec.storm_rate**2 / 2)[:, None]
    if hazard.plan.hurricanes:
        rates[:, causes == HURRICANES] *= _hurricane_factors(hazard.plan.hurricanes, spec, draws)
    for name, classes in hazard.plan.classes.items():
        rates[:, causes == name] = class_rates(name, classes, spec, draws)
    shares: FloatArray = np.ones(1)
    for _, failing in inputs.barriers:
        if failing < 1:
            shares = np.kron([failing, 1 - failing], shares)

    model: FloatArray = np.zeros(draws.count)
    if spec.surge_model and storms.surge_scatter.any():
        model = spec.surge_model * draws.normal("surge model") / HOLLAND_B_SCATTER
    fractiles = draws.choice("fragility", list(WEIGHTS.values())) if TreeKey(fractile=0) in keys else None
    nodes = draws.choice("surge model", np.ones(len(MODEL_NODES))) if TreeKey(model_node=0) in keys else None
    columns = [[None] * draws.count if chosen is None else chosen.tolist() for chosen in (fractiles, nodes)]
    return StormSamples(np.kron(shares, rates), model, list(map(TreeKey, *columns)))
