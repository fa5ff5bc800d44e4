"""The table of the plots that `fit.plot(kind)` draws."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ivformula.errors import DataError, did_you_mean, listing
from ivformula.report import plots
from ivformula.report.comparison import line_up, read_selectors
from ivformula.report.plots.canvas import Axes, Figure, pyplot
from ivformula.results.comparison import Comparison
from ivformula.results.fit import Fit
from ivformula.results.gls import GLSFit
from ivformula.results.iv import IVFit
from ivformula.results.overview import coefficients_of

_SHOWN_COEFFICIENTS = 12


def _endogenous(fit: Fit, variable: str | None, kind: str) -> int:
    names = fit._analysis.equation.endogenous.names
    if not names:
        raise DataError(f'The plot "{kind}" needs an endogenous regressor, as in `y ~ x + [d ~ z]`. This fit has none.')
    if variable is not None and variable not in names:
        raise DataError(f"`{variable}` is not an endogenous regressor of this fit. Those are: {listing(names)}.")
    return 0 if variable is None else names.index(variable)


def _coefficients(fit: Fit, ax: Axes | None, *, keep: Any = None, drop: Any = (), alpha: float = 0.05) -> Axes:
    kept = None if keep is None else read_selectors("keep", keep)
    lineup = line_up({"": coefficients_of(fit)}, kept, read_selectors("drop", drop))
    return Comparison(lineup, _is_chosen=keep is not None).plot(alpha=alpha, ax=ax)


def _stage(kind: str, fit: Fit, ax: Axes | None, *, variable: str | None = None, points: bool = True) -> Axes:
    number = _endogenous(fit, variable, kind)
    return plots.stage_plot(fit._analysis, number, of_response=kind == "reduced_form", points=points, ax=ax)


def _overview(fit: Fit, ax: Axes | None) -> Figure:
    if ax is not None:
        raise DataError(
            'The overview is a figure of several plots, and takes no `ax`. Name one, as in `plot("qq", ax=ax)`.'
        )
    return None


KINDS: dict[str, Callable[..., Any]] = {
    "overview": _overview,
    "coefficients": _coefficients,
    "first_stage": partial(_stage, "first_stage"),
    "reduced_form": partial(_stage, "reduced_form"),
    "residuals": lambda fit, ax: plots.residual_plot(fit._analysis, ax),
    "qq": lambda fit, ax: plots.qq_plot(fit._analysis, ax),
}


def plot_kind(written: str) -> str:
    """The key of `KINDS`, whatever the letter case, hyphens and spaces."""
    by_letters = {kind.replace("_", ""): kind for kind in KINDS}
    kind = by_letters.get(re.sub("[-_ ]", "", str(written).lower()))
    if kind is None:
        raise DataError(
            f"`{written}` is not a kind of plot.{did_you_mean(str(written), KINDS)} The kinds are {', '.join(KINDS)}."
        )
    return kind


def plot(fit: Fit, written: str, ax: Axes | None, options: Mapping[str, Any]) -> Any:
    kind = plot_kind(written)
    known = list(inspect.signature(KINDS[kind]).parameters)[2:]
    for name in options:
        if name not in known:
            offer = f"Its options are {listing(known)}." if known else "It has no options."
            raise DataError(f'The plot "{kind}" takes no `{name}`. {offer}')
    return KINDS[kind](fit, ax, **options)
