"""The search for the set of items that gains most within a budget, where their gains depend on each other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import FloatArray

Items = frozenset[int]
NextGains = Callable[[Items], FloatArray]  # what each item would gain next, given those that are bought
ROUNDING = 1e-12  # An item that costs the whole budget is affordable, whatever the last digit says.
SAME_GAIN = 1e-9  # Gains that differ by less than this share are equal, and the cheaper set wins.


class BestSet(NamedTuple):
    """What a search found."""

    items: Items
    is_exhaustive: bool  # whether every affordable set was tried


def _cost(items: Items, costs: FloatArray) -> float:
    return float(costs[list(items)].sum())


def _most_promising(gains: dict[Items, float], costs: FloatArray, count: int) -> dict[Items, float]:
    """Half of them are the sets that gain most for their cost, and the rest are those that gain most."""
    by_ratio = sorted(gains, key=lambda items: -gains[items] / max(_cost(items, costs), 1e-12))
    efficient = by_ratio[: (count + 1) // 2]
    by_gain = sorted(gains.keys() - efficient, key=lambda items: (-gains[items], sorted(items)))
    return {items: gains[items] for items in (*efficient, *by_gain[: count // 2])}


def best_set(next_gains: NextGains, costs: FloatArray, amount: float, width: int) -> BestSet:
    """A beam search, in which sets grow by one item at a time while `amount` can pay for them.

    It is exhaustive unless more than `width` sets of one size can still grow.
    """

    def affordable_next(items: Items) -> list[int]:
        money_left = amount * (1 + ROUNDING) - _cost(items, costs)
        return [item for item in np.flatnonzero(costs <= money_left).tolist() if item not in items]

    best = Items()
    best_gain = 0.0
    is_exhaustive = True
    growing = {Items(): 0.0}  # each set of the present size, with its gain
    while growing:
        grown = {
            items | {item}: gain + next_gains(items)[item]
            for items, gain in growing.items()
            for item in affordable_next(items)
        }
        for items, gain in grown.items():
            gains_more = gain > best_gain * (1 + SAME_GAIN)
            gains_as_much = gain > best_gain * (1 - SAME_GAIN)
            if gains_more or (gains_as_much and _cost(items, costs) < _cost(best, costs)):
                best = items
                best_gain = gain
        growing = {items: gain for items, gain in grown.items() if affordable_next(items)}
        if len(growing) > width:
            growing = _most_promising(growing, costs, width)
            is_exhaustive = False
    return BestSet(best, is_exhaustive)


def best_set_of_groups(
    groups: list[list[int]], next_gains: NextGains, costs: FloatArray, amount: float, width: int
) -> Items:
    """The best set if each group is bought whole. `next_gains` gives each item's part of its group's gain."""

    def members(chosen_groups: Items) -> Items:
        return frozenset(item for group in chosen_groups for item in groups[group])

    def by_group(values: FloatArray) -> FloatArray:
        return np.array([values[group].sum() for group in groups])

    def next_group_gains(chosen_groups: Items) -> FloatArray:
        return by_group(next_gains(members(chosen_groups)))

    return members(best_set(next_group_gains, by_group(costs), amount, width).items)


def in_order_of_worth(items: Items, next_gains: NextGains, costs: FloatArray) -> dict[int, float]:
    """Each item with what it gains, always taking next the one that gains most for its cost."""
    ordered: dict[int, float] = {}
    while remaining := sorted(items - ordered.keys()):
        gains = next_gains(frozenset(ordered))
        item = remaining[int(np.argmax(gains[remaining] / (costs[remaining] + 1e-12)))]
        ordered[item] = gains[item]
    return ordered
