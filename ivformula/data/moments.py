"""Summary statistics that stand in for the data."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ivformula.data.table import as_frame
from ivformula.data.triangles import read_symmetric, read_vector
from ivformula.errors import DataError, counted, listing

Array = NDArray[np.float64]

_NOISE = 1e-14  # what arithmetic leaves of an eigenvalue of zero, for each variable
_DECIMALS = range(2, 9)  # a table of round numbers is read as having two


class Moments:
    """The correlations or covariances of `n` rows, to pass as `data` in place of the rows.

    Parameters
    ----------
    corr, cov : data frame, matrix, list of rows or text
        One of the two: whole, or one triangle. Covariances have the divisor n - 1.
    sd : list, dict or Series, optional
        The standard deviations that go with `corr`. Without them, fits are standardised.
    mean : list, dict or Series, optional
        Without the means, fits have slopes and no intercept.
    n : int
        The number of rows behind the table.
    names : list of str, optional
        The variables, if the table does not name them.

    Examples
    --------
    >>> from ivformula import Moments, ivreg
    >>> table = Moments(corr=[[1], [0.5, 1], [0.2, 0.5, 1]], names=["y", "d", "z"], n=200)
    >>> print(f"{ivreg('y ~ [d ~ z]', data=table).params['d']:.2f}")
    0.40
    """

    def __init__(
        self,
        *,
        corr: Any = None,
        sd: Any = None,
        mean: Any = None,
        cov: Any = None,
        n: int | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if (corr is None) == (cov is None):
            raise DataError("Moments take one matrix: `corr=` (with `sd=`, if known) or `cov=`.")
        if cov is not None and sd is not None:
            raise DataError("`cov` holds the standard deviations already. Leave `sd` out, or give `corr` with it.")
        if mean is not None and cov is None and sd is None:
            raise DataError("Means are of no use without the standard deviations. Give `sd` too, or leave `mean` out.")
        if not isinstance(n, Real) or not float(n).is_integer() or n < 2:
            raise DataError(f"`n` is the number of rows behind the table: a whole number, 2 or more. It is {n!r}.")
        self._n, what = int(n), "corr" if cov is None else "cov"
        self._names, matrix = read_symmetric(corr if cov is None else cov, names, what)
        self._mean = None if mean is None else read_vector(mean, self._names, "mean")
        self._sd = None if sd is None else read_vector(sd, self._names, "sd")
        self._rounding = np.full(matrix.shape, _half_unit(matrix))  # how far each correlation may be off
        self._dropped: tuple[int, Mapping[str, int]] = (0, {})
        self._not_numeric: tuple[str, ...] = ()
        if cov is None:
            _check_diagonal(matrix, self._names)
        else:
            self._sd = np.sqrt(np.abs(matrix.diagonal())) * np.sign(matrix.diagonal())
            scale = np.where(self._sd > 0, self._sd, 1)
            matrix, self._rounding = matrix / np.outer(scale, scale), self._rounding / np.outer(scale, scale)
        if self._sd is not None and self._sd.min() < 0:
            spread = "standard deviation" if cov is None else "variance"
            raise DataError(f"The {spread} of {self._names[int(np.argmin(self._sd))]} is negative.")
        if cov is not None and self._sd is not None:
            for i in np.flatnonzero((self._sd == 0) & matrix.any(axis=0))[:1]:
                raise DataError(f"{self._names[i]} has no variance, so it cannot covary with other variables.")
        np.fill_diagonal(matrix, 1)
        self._corr = matrix
        self._refuse_impossible()

    @classmethod
    def from_data(cls, data: Any, columns: Sequence[str] | None = None) -> Moments:
        """The moments of a data set's numeric columns, or of the given ones, over the rows that have them all.

        Examples
        --------
        >>> from ivformula import Moments, load_dataset
        >>> Moments.from_data(load_dataset("mroz"), ["lwage", "educ", "fatheduc"]).n
        428
        """
        if isinstance(data, str | os.PathLike):
            from ivformula.data.files import read_data

            data = read_data(data)
        frame = as_frame(data).rename(columns=str)
        if columns is not None:
            columns = [columns] if isinstance(columns, str) else list(columns)
            if absent := [name for name in columns if name not in frame]:
                raise DataError(f"The data have no column {listing(absent)}.")
            frame = frame[columns]
        is_number = np.array([dtype.kind in "fiub" for dtype in frame.dtypes], dtype=bool)
        others, frame = tuple(frame.columns[~is_number]), frame.loc[:, is_number]
        if not is_number.any() or (others and columns is not None):
            raise DataError(f"Moments need numbers, which {listing(others) or 'the data'} do not hold. {_DUMMIES}")
        values = frame.to_numpy(dtype=float, na_value=np.nan)
        missing = np.isnan(values)
        counts = {name: int(count) for name, count in zip(frame.columns, missing.sum(axis=0), strict=True) if count}
        values = values[~missing.any(axis=1)]
        if len(values) < 2:
            cause = f" Values are missing in {listing(counts)}: name the columns that you need." if counts else ""
            raise DataError(f"Moments need at least two complete rows, and the data have {len(values)}.{cause}")
        if np.isinf(values).any():
            raise DataError(f"{listing(frame.columns[np.isinf(values).any(axis=0)])} holds infinite values.")
        cov = np.atleast_2d(np.cov(values - values[0], rowvar=False))
        moments = cls(cov=cov, mean=values.mean(axis=0), n=len(values), names=list(frame.columns))
        moments._rounding = np.zeros(cov.shape)
        moments._dropped, moments._not_numeric = (len(frame) - len(values), counts), others
        return moments

    @property
    def n(self) -> int:
        """The number of rows behind the table."""
        return self._n

    @property
    def names(self) -> list[str]:
        """The variables."""
        return list(self._names)

    @property
    def corr(self) -> pd.DataFrame:
        """The whole matrix of correlations."""
        return pd.DataFrame(self._corr, index=self._names, columns=self._names, copy=True)

    @property
    def cov(self) -> pd.DataFrame | None:
        """The covariances, if the standard deviations are known."""
        return None if self._sd is None else self.corr * np.outer(self._sd, self._sd)

    @property
    def sd(self) -> pd.Series | None:
        """The standard deviations, if known."""
        return None if self._sd is None else pd.Series(self._sd, index=self._names, copy=True)

    @property
    def mean(self) -> pd.Series | None:
        """The means, if known."""
        return None if self._mean is None else pd.Series(self._mean, index=self._names, copy=True)

    def _table(self) -> pd.DataFrame:
        return pd.concat(
            [pd.DataFrame({k: v for k, v in (("mean", self.mean), ("sd", self.sd)) if v is not None}), self.corr],
            axis=1,
        )

    def __repr__(self) -> str:
        return f"Moments of {counted(self._n, 'row')}\n{self._table().round(4)}"

    def _repr_html_(self) -> str:
        return f"<div><b>Moments of {counted(self._n, 'row')}</b></div>{self._table().round(4).to_html()}"

    def outline(self) -> pd.DataFrame:
        """The variables, with no rows."""
        return self.corr.iloc[:0]

    def _least(self, chosen: Sequence[int]) -> tuple[float, float]:
        """The least eigenvalue of some variables' correlations, and the most that rounding could have moved it."""
        cells = np.ix_(chosen, chosen)
        values, vectors = np.linalg.eigh(self._corr[cells])
        weights = np.abs(vectors[:, 0])
        reach = self._rounding[cells] * (1 - np.eye(len(chosen)) * (self._rounding[0, 0] == self._rounding).all())
        return float(values[0]), float(weights @ reach @ weights)

    def _culprits(self, chosen: Sequence[int], bound: float) -> str:
        """A few variables that are enough to bring the least eigenvalue below a bound."""
        weights = np.abs(np.linalg.eigh(self._corr[np.ix_(chosen, chosen)])[1][:, 0])
        kept = list(chosen)
        for i in np.array(chosen)[np.argsort(weights)][-50:] if len(chosen) <= 50 else ():
            if len(fewer := [j for j in kept if j != i]) > 1 and self._least(fewer)[0] < bound:
                kept = fewer
        return listing(self._names[i] for i in kept)

    def _refuse_impossible(self) -> None:
        for i, j in np.argwhere(np.abs(self._corr) > 1 + 1e-10 + 2 * self._rounding * (self._rounding < 0.005))[:1]:
            raise DataError(
                f"The correlation of {self._names[i]} and {self._names[j]} comes to {self._corr[i, j]:.4g}, beyond "
                "-1 to 1, so the matrix is not positive definite. Look for a mistyped number."
            )
        everything = range(len(self._names))
        least, reach = self._least(everything)
        if least < -reach - 1e-10:
            raise DataError(
                f"No data could have these correlations of {self._culprits(everything, -reach)}: the matrix is not "
                f"positive definite (its least eigenvalue is {least:.2g}), by more than rounding explains. Look for "
                "a mistyped number or sign, or for correlations computed on different rows (pairwise deletion)."
            )


_DUMMIES = "Code categories as dummies first, with pandas.get_dummies."


def _half_unit(matrix: Array) -> float:
    """Half a unit in the last decimal that a printed table shows; zero if it is not rounded."""
    rounded = (d for d in _DECIMALS if np.allclose(matrix, matrix.round(d), rtol=1e-14, atol=0))
    return next((0.5 * 10.0**-decimals for decimals in rounded), 0.0)


def _check_diagonal(matrix: Array, names: Sequence[str]) -> None:
    for i in np.flatnonzero(np.abs(matrix.diagonal() - 1) > 1e-8)[:1]:
        raise DataError(
            f"`corr` has {matrix[i, i]:g} on its diagonal, for {names[i]}, where a correlation is 1. Pass covariances "
            "as `cov=`. If the table prints standard deviations or reliabilities there, put ones in their place."
        )


def provenance(moments: Moments) -> tuple[int, Mapping[str, int]]:
    """How many incomplete rows `from_data` dropped, and how many values each variable lacked."""
    return moments._dropped


def absence(moments: Moments, name: str) -> str:
    """Why a column of the data is not among their moments, if that is known."""
    return f" It is not numeric. {_DUMMIES}" if name in moments._not_numeric else ""


def centred_root(moments: Moments, names: Sequence[str]) -> tuple[Array, list[str]]:
    """A matrix with the named variables' cross-products about their means, and any cautions about it.

    Rounding can spoil a large table and leave the few variables of a model sound, so only those are judged.
    """
    chosen, cautions = [moments._names.index(name) for name in names], []
    if not chosen:
        return np.zeros((0, 0)), []
    noise = _NOISE * len(chosen)
    least, reach = moments._least(chosen)
    if least < -max(noise, 1e-10):
        raise DataError(
            f"The correlations of {moments._culprits(chosen, -1e-10)} are not positive definite (the least eigenvalue "
            f"is {least:.2g}). Rounding can explain that: one of them is nearly a combination of the others. Leave "
            "one out, or find a table with more digits."
        )
    if noise < least < 10 * reach:
        cautions.append(
            f"{moments._culprits(chosen, 10 * reach)} are so nearly collinear that the rounding of the table may "
            "change the estimates by much. Find a table with more digits, or leave one of them out."
        )
    values, vectors = np.linalg.eigh(moments._corr[np.ix_(chosen, chosen)])
    root = np.sqrt(np.where(values > noise, values, 0) * (moments.n - 1))[:, None] * vectors.T
    return root if moments._sd is None else root * moments._sd[chosen], cautions
