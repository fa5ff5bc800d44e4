"""The covariance of Newey and West (1987), robust to heteroskedasticity and autocorrelation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ivformula.covariance.base import Covariance, Regression
from ivformula.design.design import Design
from ivformula.design.values import as_vector
from ivformula.errors import FormulaError, counted
from ivformula.linalg.arrays import Codes, Matrix
from ivformula.linalg.scores import ScorePairs, bartlett_sum, score_matrix
from ivformula.syntax.choices import VcovChoice

_PURPOSE = "a HAC covariance"
_MOST_LAGS = 10**9


@dataclass(frozen=True, eq=False)
class NeweyWest(Covariance):
    lags: int
    order: Codes  # the rows, by unit and then time
    times: Codes  # in that order, on a clock that keeps units more than `lags` apart
    span: int  # the periods from the first row of a unit to its last, at most

    @property
    def label(self) -> str:
        chosen = ", chosen by rule" if self.choice.lags is None else ""
        return f"HAC (Newey-West, {counted(self.lags, 'lag')}{chosen})"

    def plain(self, pairs: ScorePairs) -> Matrix:
        scores = score_matrix(self.design.source.local(_PURPOSE).columns, pairs)
        return bartlett_sum(scores[self.order], self.times, self.lags)

    def notes(self, regression: Regression) -> list[str]:
        if self.design.scope.panel is not None or 4 * self.lags <= self.span:
            return []
        return [
            f"{self.lags:,} lags are many for {self.span:,} periods, which makes HAC standard errors too small. Leave "
            "out `lags` to have them chosen."
        ]


def newey_west(design: Design, choice: VcovChoice, small: bool) -> NeweyWest:
    timeline = design.source.local(_PURPOSE).sample.timeline()
    if choice.lags is None:
        # The rule of thumb of Newey and West (1994), on the number of periods observed.
        lags = int(4 * (len(np.unique(timeline.periods)) / 100) ** (2 / 9))
    else:
        given = as_vector(design.scope.evaluate(choice.lags), choice.lags)
        if len(given) != 1 or not 0 <= given[0] <= _MOST_LAGS or given[0] % 1:
            raise FormulaError("`lags` is a whole number, zero or more, as in `hac(lags = 4)`.", choice.lags.place)
        lags = int(given[0])
    times = timeline.keys(lags)
    order = np.argsort(times, kind="stable")
    return NeweyWest(design, choice, small, lags, order, times[order], timeline.span)
