"""The standard errors that come from sampling the event tree's states.

The sampled states fall into `BATCHES` independent batches, and the scatter of a result over the batches gives
its error. That is the method of replicated Latin hypercubes. States that were enumerated add no error.
"""

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.event_tree.run import EventTree
from georisk.event_tree.states import BATCHES, EXACT


def _shares_within_storm(tree: EventTree, is_chosen: BoolArray) -> FloatArray:
    """By state, its share of the chance of its storm's chosen states. It is 0 for the others."""
    states = tree.events
    chances = states.chances * is_chosen
    storm_totals = np.maximum(np.bincount(states.storm, chances), 1e-300)
    return chances / storm_totals[states.storm]


def rates_by_batch(tree: EventTree) -> list[FloatArray]:
    """The states' rates as each batch alone would have them. The list is empty if no state was sampled.

    A batch's states take the whole rate of their storm's sampled states. Enumerated states keep their own.
    """
    states = tree.events
    is_sampled = states.batch != EXACT
    if not is_sampled.any():
        return []
    sampled_rate_of_storm = np.bincount(states.storm, tree.rates * is_sampled)[states.storm]
    by_batch = []
    for batch in range(BATCHES):
        batch_rates = sampled_rate_of_storm * _shares_within_storm(tree, states.batch == batch)
        by_batch.append(np.where(is_sampled, batch_rates, tree.rates))
    return by_batch


def error_over_batches(estimates: list[float]) -> float:
    """The standard error s / √B of a result, from the standard deviation s of its B batches' estimates."""
    if not estimates:
        return 0.0
    return float(np.std(estimates, ddof=1) / np.sqrt(len(estimates)))


def expected_loss_error(tree: EventTree, losses: FloatArray) -> float:
    """The standard error of the expected annual loss Σ λ L, from each state's loss L.

    Each batch departs from the whole by d = Σ λ (L - L_storm) over its states, where L_storm is the mean loss
    of the sampled states of a state's storm. The error is √B times the standard deviation of d over the B
    batches.
    """
    states = tree.events
    is_sampled = states.batch != EXACT
    storm_means = np.bincount(states.storm, _shares_within_storm(tree, is_sampled) * losses)
    departures = tree.rates * (losses - storm_means[states.storm])
    by_batch = np.bincount(states.batch[is_sampled], departures[is_sampled], BATCHES)
    return float(np.sqrt(BATCHES) * by_batch.std(ddof=1))
