"""Summary statistics that stand in for the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class Moments:
    """Means and covariances of `n` rows."""

    def __init__(self, *, cov: pd.DataFrame, mean: pd.Series, n: int) -> None:
        self.cov, self.mean, self.n = cov.copy(), mean.copy(), n

    @property
    def names(self) -> list[str]:
        return list(self.cov.columns)

    def outline(self) -> pd.DataFrame:
        """The variables, with no rows."""
        return self.cov.iloc[:0]

    def root(self, names: Sequence[str]) -> NDArray[np.float64]:
        """A matrix with the cross-products of the constant and the named variables."""
        upper = np.linalg.cholesky(self.cov.to_numpy() * (self.n - 1)).T[:, [self.names.index(x) for x in names]]
        first = np.sqrt(self.n) * np.append(1, self.mean[list(names)])
        return np.vstack([first, np.column_stack([np.zeros(len(upper)), upper])])
