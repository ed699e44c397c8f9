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

MOST_ABOVE_LIMIT = 0.001  # the share of a lognormal that may lie above its key's highest value


class Uncertain(float):
    """A distribution, which counts as its mean wherever one number is wanted."""

    law: Any  # a frozen distribution of scipy.stats
    highest: float  # at which the law's values are capped
    factor = 1.0  # on the law's values, once they are capped

    @classmethod
    def of(cls, law: Any, highest: float = np.inf) -> "Uncertain":
        """The uncertain number that follows a frozen distribution of scipy.stats."""
        value = cls(law.mean())
        value.law = law
        value.highest = highest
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
    product = Uncertain(float(value) * factor)
    product.law = value.law
    product.highest = value.highest
    product.factor = value.factor * factor
    return product


def lognormal(mean: float, deviation: float) -> Any:
    """The lognormal distribution whose values have this mean m and standard deviation s, in any one unit.

    By the method of moments, its logarithm has σ² = ln(1 + (s / m)²), and its median is m exp(-σ² / 2).
    """
    log_deviation = np.sqrt(np.log1p((deviation / mean) ** 2))
    return stats.lognorm(log_deviation, scale=mean * np.exp(-(log_deviation**2) / 2))


def _beta(mean: float, deviation: float) -> Any:
    """The beta distribution with the mean m and the standard deviation s.

    By the method of moments, its shapes are m n and (1 - m) n, where n = m (1 - m) / s² - 1.
    """
    shape_sum = mean * (1 - mean) / deviation**2 - 1
    if shape_sum <= 0:
        raise ValueError("no beta has this mean and deviation. Give a mean under 1 and a smaller deviation.")
    return stats.beta(mean * shape_sum, (1 - mean) * shape_sum)


# The numbers that a study gives for each form of distribution.
_PARAMETERS = {
    "normal": ("mean", "deviation"),
    "lognormal": ("mean", "deviation"),
    "beta": ("mean", "deviation"),
    "uniform": ("lowest", "highest"),
    "triangular": ("lowest", "likeliest", "highest"),
}


def _usage(form: str) -> str:
    return f"Write {form} = [{', '.join(_PARAMETERS[form])}]."


def _law_from_range(form: str, numbers: list[float]) -> Any:
    """A uniform or a triangular distribution."""
    start = numbers[0]
    end = numbers[-1]
    if start >= end or numbers != sorted(numbers):
        raise ValueError(f"its numbers must rise. {_usage(form)}")
    width = end - start
    if form == "uniform":
        return stats.uniform(start, width)
    likeliest = numbers[1]
    return stats.triang((likeliest - start) / width, start, width)


def _law_from_moments(form: str, numbers: list[float], lowest: float, highest: float) -> Any:
    """A normal, a lognormal or a beta distribution, for a key whose values have these limits."""
    mean, deviation = numbers
    if deviation <= 0 or (form != "normal" and mean <= 0):
        raise ValueError(f"a {form} cannot have these numbers. Give more than 0, or one plain number.")
    if form == "normal":
        return stats.truncnorm((lowest - mean) / deviation, (highest - mean) / deviation, mean, deviation)
    if form == "beta":
        return _beta(mean, deviation)
    law = lognormal(mean, deviation)
    share_above = law.sf(highest)
    if share_above > MOST_ABOVE_LIMIT:
        raise ValueError(f"{share_above:.1%} of this lognormal lies above {highest:g}. Use a beta.")
    return law


def or_distribution(
    parse: Callable[[Any], float], lowest: float = 0, highest: float = np.inf, only: bool = False
) -> PlainValidator:
    """A validator for a key that takes a number, or a distribution such as { normal = [530, 10] }.

    Args:
        parse: Reads the plain number, or each of the distribution's numbers.
        lowest: The least value of the key, at which a normal distribution is cut.
        highest: The greatest, likewise.
        only: Whether a plain number is refused.
    """

    def validate(value: Any) -> float:
        if not isinstance(value, dict) and not only:
            return parse(value)
        if not isinstance(value, dict) or len(value) != 1:
            raise ValueError(f"{show(value)} is not a distribution. Write {{ normal = [mean, deviation] }}.")
        form, written = next(iter(value.items()))
        if form not in _PARAMETERS:
            raise ValueError(f'there is no distribution "{form}". {suggest(form, _PARAMETERS)}')
        if not isinstance(written, list) or len(written) != len(_PARAMETERS[form]):
            raise ValueError(f"{show(written)} will not do. {_usage(form)}")
        numbers = [parse(number) for number in written]
        if form in ("uniform", "triangular"):
            law = _law_from_range(form, numbers)
        else:
            law = _law_from_moments(form, numbers, lowest, highest)
        return Uncertain.of(law, highest)

    return PlainValidator(validate)
