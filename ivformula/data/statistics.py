"""A table of summary statistics, and whether any data could have produced it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ivformula.errors import DataError, listing

Array = NDArray[np.float64]

_NOISE = 1e-14  # what arithmetic leaves of an eigenvalue of zero, for each variable
_NEGATIVE = -1e-10
_DECIMALS = range(2, 9)  # a table of round numbers is read as having two
_FRAGILE = 10  # a least eigenvalue within this many typical rounding errors of zero
_MOST_SUSPECTS = 50


@dataclass(frozen=True, eq=False)
class Statistics:
    names: tuple[str, ...]
    n: int
    corr: Array
    sd: Array | None
    mean: Array | None
    rounding: Array  # how far each correlation may be from its true value
    incomplete: int = 0  # rows of the data that were dropped
    missing: Mapping[str, int] = field(default_factory=dict)
    not_numeric: tuple[str, ...] = ()


def _half_unit(matrix: Array) -> float:
    """Half a unit in the last decimal that a printed table shows; zero if it is not rounded."""
    rounded = (d for d in _DECIMALS if np.allclose(matrix, matrix.round(d), rtol=1e-14, atol=0))
    return next((0.5 * 10.0**-decimals for decimals in rounded), 0.0)


def of_correlations(names: Sequence[str], n: int, corr: Array, sd: Array | None, mean: Array | None) -> Statistics:
    for i in np.flatnonzero(np.abs(corr.diagonal() - 1) > 1e-6)[:1]:
        raise DataError(
            f"`corr` has {corr[i, i]:g} on its diagonal, for {names[i]}, where a correlation is 1. Pass covariances "
            "as `cov=`. If the table prints standard deviations or reliabilities there, put ones in their place."
        )
    if sd is not None and sd.min() < 0:
        raise DataError(f"The standard deviation of {names[int(np.argmin(sd))]} is negative.")
    off_diagonal = 1 - np.eye(len(corr))
    exact = np.where(off_diagonal, corr, 1)
    return Statistics(tuple(names), n, exact, sd, mean, _half_unit(corr) * off_diagonal)


def of_covariances(names: Sequence[str], n: int, cov: Array, mean: Array | None) -> Statistics:
    if cov.diagonal().min() < 0:
        raise DataError(f"The variance of {names[int(np.argmin(cov.diagonal()))]} is negative.")
    sd = np.sqrt(cov.diagonal())
    for i in np.flatnonzero((sd == 0) & cov.any(axis=0))[:1]:
        raise DataError(f"{names[i]} has no variance, so it cannot covary with other variables.")
    scales = np.outer(*[np.where(sd > 0, sd, 1)] * 2)
    corr = np.where(np.eye(len(cov)), 1, cov / scales)
    return Statistics(tuple(names), n, corr, sd, mean, _half_unit(cov) / scales * np.outer(sd > 0, sd > 0))


def _least(statistics: Statistics, chosen: Sequence[int]) -> tuple[float, float, Any]:
    """Of some variables' correlations: the least eigenvalue, how far rounding could move it, and who weighs in it."""
    cells = np.ix_(chosen, chosen)
    values, vectors = np.linalg.eigh(statistics.corr[cells])
    weights = np.abs(vectors[:, 0])
    return float(values[0]), float(weights @ statistics.rounding[cells] @ weights), weights


def _culprits(statistics: Statistics, chosen: Sequence[int], bound: float) -> str:
    """A few variables that are enough to bring the least eigenvalue below a bound."""
    suspects = [chosen[i] for i in np.argsort(_least(statistics, chosen)[2])[-_MOST_SUSPECTS:]]
    kept = set(suspects)
    for suspect in suspects:
        if len(kept) > 2 and _least(statistics, list(kept - {suspect}))[0] < bound:
            kept.remove(suspect)
    return listing(statistics.names[i] for i in sorted(kept))


def refuse_impossible(statistics: Statistics) -> None:
    """Rounding can spoil a large table and leave the few variables of a model sound, so it is allowed for here."""
    names, corr = statistics.names, statistics.corr
    for i, j in np.argwhere(np.abs(corr) > 1 - _NEGATIVE)[:1]:
        raise DataError(
            f"The correlation of {names[i]} and {names[j]} comes to {corr[i, j]:.4g}, beyond -1 to 1, so the matrix "
            "is not positive definite. Look for a mistyped number."
        )
    everything = range(len(names))
    least, reach, _ = _least(statistics, everything)
    if least < _NEGATIVE - reach:
        raise DataError(
            f"No data could have these correlations of {_culprits(statistics, everything, _NEGATIVE - reach)}: the "
            f"matrix is not positive definite (its least eigenvalue is {least:.2g}), by more than rounding explains. "
            "Look for a mistyped number or sign, or for correlations computed on different rows (pairwise deletion)."
        )


def centred_root(statistics: Statistics, names: Sequence[str]) -> tuple[Array, list[str]]:
    """A matrix with the named variables' cross-products about their means, and any cautions about it."""
    chosen, cautions = [statistics.names.index(name) for name in names], []
    if not chosen:
        return np.zeros((0, 0)), []
    noise = _NOISE * len(chosen)
    least, _, weights = _least(statistics, chosen)
    if least < _NEGATIVE:
        raise DataError(
            f"The correlations of {_culprits(statistics, chosen, _NEGATIVE)} are not positive definite (the least "
            f"eigenvalue is {least:.2g}). Rounding can explain that: one of them is nearly a combination of the "
            "others. Leave one out, or find a table with more digits."
        )
    # Rounding errors are uniform and independent, so they move the eigenvalue by much less than they could.
    typical = (2 / 3 * weights**2 @ statistics.rounding[np.ix_(chosen, chosen)] ** 2 @ weights**2) ** 0.5
    if noise < least < _FRAGILE * typical:
        cautions.append(
            f"{_culprits(statistics, chosen, _FRAGILE * typical)} are so nearly collinear that the rounding of the "
            "table may change the estimates by much. Find a table with more digits, or leave one of them out."
        )
    values, vectors = np.linalg.eigh(statistics.corr[np.ix_(chosen, chosen)])
    root = np.sqrt(np.where(values > noise, values, 0) * (statistics.n - 1))[:, None] * vectors.T
    return root if statistics.sd is None else root * statistics.sd[chosen], cautions
