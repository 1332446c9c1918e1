"""Reconciliation by least squares (Wickramasuriya, Athanasopoulos and Hyndman, 2019).

With C the constraints that each parent less its cells is zero, and W the covariance of the base forecasts' errors,

    reconciled = base - W C' (C W C')^-1 C base

W is diagonal, and for MinT also has a part of low rank, so no matrix of nodes by nodes is ever dense.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from hybridcast_online.arrays import Floats, observed_mean, ratio

_LEAST_VARIANCE = 1e-18  # Relative to the largest. A constant series has none, and keeps its forecast.
_LEAST_SHARE = 1e-10  # Of its cells' variance that a parent has, or two exact parents would be one constraint twice.
_LEAST_SHRINKAGE = 1e-3
_MOST_ITERATIONS = 2000


def reconcile(
    method: str, summing: sparse.csr_array, base: Floats, variances: Floats, errors: Floats | None = None
) -> Floats:
    """The cells' forecasts (cells, horizon), from those of all nodes (nodes, horizon).

    `summing` is (nodes, cells), with the cells last. `variances` (nodes,) are those of one-step errors. `mint` takes
    its correlations from `errors` (nodes, periods), which are NaN where unknown.
    """
    parents = summing.shape[0] - summing.shape[1]
    if method == "bottom-up":
        return base[parents:].copy()
    diagonal = np.ones(len(base)) if method == "ols" else np.maximum(ratio(variances, variances.max()), _LEAST_VARIANCE)
    factors = np.empty((len(base), 0))
    if method == "mint":
        assert errors is not None
        diagonal, factors = _shrunk(diagonal, errors)

    sums = summing[:parents]
    gaps, shared = (matrix[:parents] - sums @ matrix[parents:] for matrix in (base, factors))
    size = np.abs(base).max() or 1.0  # Or squares of the gaps could overflow, or vanish.
    solved = _solve(sums, diagonal[:parents], diagonal[parents:], np.hstack([gaps / size, shared]))
    pulls, through = np.split(solved, [base.shape[1]], axis=1)
    # Woodbury's identity brings in the part of low rank.
    pulls = size * (pulls - through @ np.linalg.solve(np.eye(shared.shape[1]) + shared.T @ through, shared.T @ pulls))
    moves = diagonal[parents:, None] * (sums.T @ pulls) - factors[parents:] @ (shared.T @ pulls)
    return np.asarray(base[parents:] + moves)


def _shrunk(variances: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return W as a diagonal and factors F, with W = diagonal + F F'.

    The correlations are shrunk towards zero as in Schäfer and Strimmer (2005).
    """
    errors = errors[:, ~np.isnan(errors).all(axis=0)]
    periods = errors.shape[1]
    if periods < 3:
        return variances, np.empty((len(errors), 0))
    centred = np.nan_to_num(errors - observed_mean(errors)[:, None])
    centred = ratio(centred, np.abs(centred).max(axis=1, keepdims=True))
    units = ratio(centred, np.linalg.norm(centred, axis=1, keepdims=True))  # Their products are the correlations.
    squares = units**2
    # Sums over all pairs of different nodes, without forming the pairs.
    correlation = np.sum((units.T @ units) ** 2) - np.sum(squares.sum(axis=1) ** 2)
    products = np.sum(squares.sum(axis=0) ** 2) - np.sum(squares**2)
    shrinkage = ratio((periods * products - correlation) / (periods - 1), correlation, 1.0).clip(_LEAST_SHRINKAGE, 1)
    correlated = (1 - shrinkage) * variances
    return variances - correlated * squares.sum(axis=1), np.sqrt(correlated)[:, None] * units


def _solve(sums: sparse.csr_array, of_parents: Floats, of_cells: Floats, right: Floats) -> Floats:
    """(C D C')^-1 `right`, for the diagonal D, by conjugate gradients."""
    system = sums @ sparse.diags_array(of_cells) @ sums.T
    system = system + sparse.diags_array(np.maximum(of_parents, _LEAST_SHARE * system.diagonal()))
    scale = sparse.diags_array(1 / np.sqrt(system.diagonal()))
    scaled = sparse.csr_array(scale @ system @ scale)
    # A factorisation would fill in where attributes cross. Should the limit be reached, the result still adds up.
    columns = [cg(scaled, column, rtol=1e-12, maxiter=_MOST_ITERATIONS)[0] for column in (scale @ right).T]
    return np.asarray(scale @ np.column_stack(columns))
