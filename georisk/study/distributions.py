"""Numbers that a study gives as distributions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator
from scipy import stats

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import suggest
from georisk.study.quantities import show

_FORMS = {
    "normal": ("mean", "deviation"),
    "lognormal": ("mean", "deviation"),
    "beta": ("mean", "deviation"),
    "uniform": ("lowest", "highest"),
    "triangular": ("lowest", "likeliest", "highest"),
}


class Uncertain(float):
    """A distribution, which counts as its mean wherever one number is wanted."""

    law: Any  # a frozen distribution of scipy.stats
    highest: float
    factor = 1.0  # on the law's values

    @classmethod
    def of(cls, law: Any, highest: float = np.inf) -> "Uncertain":
        value = cls(law.mean())
        value.law, value.highest = law, highest
        return value


def quantiles(value: float, shares: ArrayLike) -> FloatArray:
    """The values that these shares of a distribution lie below. A plain number is all of its quantiles."""
    if isinstance(value, Uncertain):
        return value.factor * np.minimum(value.law.ppf(shares), value.highest)
    return np.full(np.shape(shares), float(value))


def scaled(value: float, factor: float) -> float:
    """A number times a factor. A distribution keeps its shape."""
    if not isinstance(value, Uncertain):
        return value * factor
    found = Uncertain(float(value) * factor)
    found.law, found.highest, found.factor = value.law, value.highest, value.factor * factor
    return found


def lognormal(mean: float, deviation: float) -> Any:
    spread = np.sqrt(np.log1p((deviation / mean) ** 2))
    return stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2))


def _law(form: str, numbers: list[float], lowest: float, highest: float) -> Any:
    first, last = numbers[0], numbers[-1]
    if form in ("uniform", "triangular"):
        if first >= last or numbers != sorted(numbers):
            raise ValueError(f"its numbers must rise. Write {form} = [{', '.join(_FORMS[form])}].")
        peak = [(numbers[1] - first) / (last - first)] if form == "triangular" else []
        return (stats.triang if peak else stats.uniform)(*peak, first, last - first)
    if last <= 0 or (form != "normal" and first <= 0):
        raise ValueError(f"a {form} cannot have these numbers. Give more than 0, or one plain number.")
    if form == "normal":
        return stats.truncnorm((lowest - first) / last, (highest - first) / last, first, last)
    if form == "lognormal":
        if (law := lognormal(first, last)).sf(highest) > 0.001:
            raise ValueError(f"{law.sf(highest):.1%} of this lognormal lies above {highest:g}. Use a beta.")
        return law
    if (count := first * (1 - first) / last**2 - 1) <= 0:
        raise ValueError("no beta has this mean and deviation. Give a mean under 1 and a smaller deviation.")
    return stats.beta(first * count, (1 - first) * count)


def or_distribution(
    parse: Callable[[Any], float], lowest: float = 0, highest: float = np.inf, only: bool = False
) -> PlainValidator:
    """A number, unless `only`, or a table such as { normal = [530, 10] }. A normal is cut at the limits."""

    def validate(value: Any) -> float:
        if not isinstance(value, dict) and not only:
            return parse(value)
        if not isinstance(value, dict) or len(value) != 1:
            raise ValueError(f"{show(value)} is not a distribution. Write {{ normal = [mean, deviation] }}.")
        ((form, given),) = value.items()
        if form not in _FORMS:
            raise ValueError(f'there is no distribution "{form}". {suggest(form, _FORMS)}')
        if not isinstance(given, list) or len(given) != len(_FORMS[form]):
            raise ValueError(f"{show(given)} will not do. Write {form} = [{', '.join(_FORMS[form])}].")
        return Uncertain.of(_law(form, [parse(number) for number in given], lowest, highest), highest)

    return PlainValidator(validate)
