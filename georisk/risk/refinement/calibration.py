"""Adjusts the weights of a statistical sample until it gives totals that are known already."""

import numpy as np
from scipy.optimize import minimize

from georisk.core.arrays import FloatArray

EXACT = 1e-6  # the softness of a total that is to be met
_LARGEST_FACTOR = 20.0  # by which a weight may be raised or lowered
_LARGEST_EXPONENT = 100  # keeps the solver's trial steps from overflowing
_LEAST_FREEDOM = 1e-9  # The objective divides by the freedom.


def raking_factors(shares: FloatArray, freedom: FloatArray, softness: FloatArray) -> FloatArray:
    """A positive factor on each member's weight, by raking (Deville and Särndal 1992) with a ridge.

    `shares[j, k]` is x_jk, the share of the known total k that member j of the sample gives. The factors are

        g_j = exp(q_j Σ_k x_jk β_k),   where β solves   Σ_j g_j x_jk + λ_k β_k = 1   for every total k.

    q is `freedom`, by member. It is 0 for a member that stands only for itself, whose weight is then exact.
    The ridge is λ_k = softness_k / n_k², where n_k = (Σ_j x_jk)² / Σ_j x_jk² is the effective number of
    members that bear on the total. So a total that rests on a few members is only approached. This choice of
    ridge is our own.
    """
    is_adjustable = (freedom @ shares > 0) & (shares.sum(axis=0) > 1e-12)
    if not is_adjustable.any():
        return np.ones(len(shares))
    shares = shares[:, is_adjustable]
    freedom = np.maximum(freedom, _LEAST_FREEDOM)
    effective_members = shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)
    ridge = softness[is_adjustable] / effective_members**2

    def log_factors(beta: FloatArray) -> FloatArray:
        return np.minimum(freedom * (shares @ beta), _LARGEST_EXPONENT)

    def objective_and_gradient(beta: FloatArray) -> tuple[float, FloatArray]:
        """A convex function whose gradient is the misfit of the equations, so its minimum solves them."""
        exponents = log_factors(beta)
        objective = (np.expm1(exponents) / freedom).sum() - beta.sum() + ridge @ beta**2 / 2
        gradient = np.exp(exponents) @ shares - 1 + ridge * beta
        return objective, gradient

    def hessian(beta: FloatArray) -> FloatArray:
        return (shares.T * freedom * np.exp(log_factors(beta))) @ shares + np.diag(ridge)

    start = np.zeros(shares.shape[1])
    solution = minimize(
        objective_and_gradient, start, jac=True, hess=hessian, method="trust-exact", options={"gtol": 1e-8}
    )
    return np.clip(np.exp(log_factors(solution.x)), 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
