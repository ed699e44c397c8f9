"""Adjusts a sample's weights until it gives totals that are known already."""

import numpy as np
from scipy.optimize import minimize

from georisk.core.arrays import FloatArray

EXACT = 1e-6  # the softness of a total that is to be met
LARGEST_FACTOR = 20.0


def raking_factors(shares: FloatArray, freedom: FloatArray, softness: FloatArray) -> FloatArray:
    """Positive factors on the weights, by raking with a ridge.

    `shares[j, k]` is the share of the known total k that member j of the sample gives. The factors are
    g = exp(freedom × shares β), where β solves Σ g shares + λ β = 1 for each total. `freedom` is 0 for a
    member that stands only for itself. The ridge λ is `softness` over the square of the number of members
    that bear on the total, so one that rests on a few is only approached.
    """
    is_borne = (freedom @ shares > 0) & (shares.sum(axis=0) > 1e-12)
    if not is_borne.any():
        return np.ones(len(shares))
    shares, freedom = shares[:, is_borne], np.maximum(freedom, 1e-9)
    bearing = shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)
    ridge = softness[is_borne] / bearing**2

    def exponents(beta: FloatArray) -> FloatArray:
        return np.minimum(freedom * (shares @ beta), 100)

    def dual(beta: FloatArray) -> tuple[float, FloatArray]:
        value = (np.expm1(exponents(beta)) / freedom).sum() - beta.sum() + ridge @ beta**2 / 2
        return value, np.exp(exponents(beta)) @ shares - 1 + ridge * beta

    def curvature(beta: FloatArray) -> FloatArray:
        return (shares.T * freedom * np.exp(exponents(beta))) @ shares + np.diag(ridge)

    start = np.zeros(shares.shape[1])
    best = minimize(dual, start, jac=True, hess=curvature, method="trust-exact", options={"gtol": 1e-8})
    return np.clip(np.exp(exponents(best.x)), 1 / LARGEST_FACTOR, LARGEST_FACTOR)
