"""Tests and intervals for the coefficients of one fit, from R's lmtest and car packages."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ivformula.aer import arguments
from ivformula.aer.arguments import alpha_of, analysis_of, choose, degrees_of, kind_of, matrix_of, variance_of, verb
from ivformula.aer.formulas import formula_text
from ivformula.aer.models import lm
from ivformula.aer.objects import HTest, r_table
from ivformula.aer.rows import beside
from ivformula.aer.sandwiches import vcovHC
from ivformula.errors import DataError, warn
from ivformula.inference.delta import Coefficients
from ivformula.inference.hypotheses import joint_test
from ivformula.inference.outcome import critical_value, two_sided
from ivformula.inference.restrictions import Restriction, combination_label, read_restrictions
from ivformula.inference.variance import Variance, given_variance
from ivformula.report.console import anova_lines, coefficient_lines, coeftest_lines
from ivformula.report.numbers import format_column
from ivformula.results.fit import Fit
from ivformula.syntax.deparse import format_number


def coefficient_table(estimates: pd.Series, errors: pd.Series, degrees: float) -> pd.DataFrame:
    ratios, letter = estimates / errors, "z" if math.isinf(degrees) else "t"
    columns = {"Estimate": estimates, "Std. Error": errors, f"{letter} value": ratios}
    return pd.DataFrame(columns | {f"Pr(>|{letter}|)": two_sided(ratios.to_numpy(), degrees)})


def _estimates(x: Fit, matrix: Any) -> tuple[pd.Series, pd.Series]:
    """The coefficients and their standard errors. As in R, aliased ones stay only where the covariance has them."""
    errors = analysis_of(x).labelled(variance_of(x, matrix).standard_errors)
    complete = kind_of(x) == "lm" if matrix is None else len(matrix) == len(errors)
    shown = x.params.notna() | complete
    return x.params[shown], errors[shown]


@verb
def coeftest(x: Fit, vcov: Any = None, df: float | None = None, **further: Any) -> pd.DataFrame:
    """The table of coefficients under a covariance: a matrix, or a function that gets any further arguments.

    Examples
    --------
    >>> from ivformula import aer, load_dataset
    >>> m = aer.ivreg("Q ~ P + D | D + F + A", data=load_dataset("Kmenta"))
    >>> list(aer.coeftest(m, vcov=aer.vcovHC, type="HC1").columns)
    ['Estimate', 'Std. Error', 't value', 'Pr(>|t|)']
    """
    degrees = degrees_of(df, arguments.default_degrees(x, vcov))
    table = r_table(coefficient_table(*_estimates(x, matrix_of(x, vcov, further)), degrees), coeftest_lines)
    table.attrs["df"] = degrees
    return table


def _interval(estimates: pd.Series, errors: pd.Series, level: float, degrees: float) -> pd.DataFrame:
    alpha = alpha_of(level)
    margin = critical_value(alpha, degrees) * errors
    names = [f"{end} %" for end in format_column([50 * alpha, 100 - 50 * alpha], 3)]
    return pd.concat([estimates - margin, estimates + margin], axis=1, keys=names)


@verb
def coefci(
    x: Fit, parm: Any = None, level: float = 0.95, vcov: Any = None, df: float | None = None, **further: Any
) -> pd.DataFrame:
    """The intervals that go with `coeftest`. `parm` picks coefficients by name, or by number from 1."""
    degrees = degrees_of(df, arguments.default_degrees(x, vcov))
    return r_table(arguments.picked(_interval(*_estimates(x, matrix_of(x, vcov, further)), level, degrees), parm))


@verb
def confint(object: Any, parm: Any = None, level: float = 0.95, *, df: float | None = None) -> pd.DataFrame:
    """Confidence intervals, of a fit or of the result of `coeftest`.

    As in R they use t for `lm`, and the normal for `ivreg` and `gls`. `df=df_residual(m)` gives those of R's ivreg
    package, and of `m.conf_int()`.
    """
    if isinstance(object, pd.DataFrame) and "df" in object.attrs:
        estimates, errors, degrees = object["Estimate"], object["Std. Error"], object.attrs["df"]
    else:
        analysis = analysis_of(object)
        normal = kind_of(object) != "lm" and math.isinf(analysis.covariance.most_restrictions)
        estimates, errors, degrees = object.params, object.bse, math.inf if normal else analysis.degrees
    return r_table(arguments.picked(_interval(estimates, errors, level, degrees_of(df, degrees)), parm))


def _coefficients(model: Fit) -> Coefficients:
    analysis = analysis_of(model)
    return Coefficients(analysis.equation.regressors.names, analysis.estimate.coefficients, list(analysis.labels))


@verb
def linearHypothesis(
    model: Fit,
    hypothesis_matrix: Any,
    rhs: Any = None,
    test: str | None = None,
    vcov: Any = None,
    white_adjust: bool | str = False,
    singular_ok: bool = True,
    *,
    error_df: float | None = None,
    **further: Any,
) -> pd.DataFrame:
    """car's test of linear restrictions, given as text or as a matrix with `rhs`.

    `test` is "F" or "Chisq": by default, as in R, F for `lm` and chi-square otherwise. The result's `attrs` hold the
    `value` of the restrictions less `rhs`, and its `vcov`.

    Examples
    --------
    >>> from ivformula import aer, load_dataset
    >>> m = aer.ivreg("Q ~ P + D | D + F + A", data=load_dataset("Kmenta"))
    >>> list(aer.linearHypothesis(m, "P + D = 0").columns)
    ['Res.Df', 'Df', 'Chisq', 'Pr(>Chisq)']
    """
    analysis, known, is_lm = analysis_of(model), _coefficients(model), kind_of(model) == "lm"
    test = choose("test", test, ("F", "Chisq") if is_lm else ("Chisq", "F"))
    if white_adjust:
        vcov = vcovHC(model, str(white_adjust).upper() if isinstance(white_adjust, str) else "HC3")
    if known.aliased and not singular_ok:
        raise DataError(f"`{known.aliased[0]}` is aliased, which `singular_ok=False` forbids.")
    restrictions = read_restrictions(hypothesis_matrix, known, rhs)
    for restriction in restrictions:
        if restriction.function.degree > 1:
            raise DataError(f"`{restriction.text}` is not linear in the coefficients. Use deltaMethod(), or wald().")
    variance = variance_of(model, matrix_of(model, vcov, further))
    degrees = degrees_of(error_df, arguments.default_degrees(model, vcov))
    if test == "F" and math.isinf(degrees):
        warn("The fit has no residual degrees of freedom for an F test, so the test is chi-square. Give `error_df`.")
        test = "Chisq"
    most = analysis.covariance.most_restrictions if vcov is None else math.inf
    outcome = joint_test(restrictions, variance, degrees if test == "F" else math.inf, most)
    if outcome.reason:
        warn(outcome.reason)
    count = np.atleast_1d(outcome.df)[0]
    columns = {"Res.Df": [degrees + count, degrees]} if math.isfinite(degrees) else {}
    if is_lm and vcov is None and analysis.covariance.classical:
        gain = outcome.statistic * (count if test == "F" else 1) * analysis.error_variance
        rss = analysis.estimate.rss
        columns |= {"RSS": [rss + gain, rss], "Df": [np.nan, count], "Sum of Sq": [np.nan, gain]}
    columns |= {"Df": [np.nan, count], test: [np.nan, outcome.statistic], f"Pr(>{test})": [np.nan, outcome.pvalue]}
    heading = [
        "Linear hypothesis test\n\nHypothesis:",
        *(_as_car_writes(restriction, known.names) for restriction in restrictions),
        f"\nModel 1: restricted model\nModel 2: {formula_text(analysis)}",
        "" if vcov is None else "\nNote: Coefficient covariance matrix supplied.\n",
    ]
    table = r_table(pd.DataFrame(columns, index=[1, 2], dtype=float), partial(anova_lines, heading=heading))
    gradients = np.array([restriction.function.gradient for restriction in restrictions])
    table.attrs["value"] = [restriction.function.value - restriction.target for restriction in restrictions]
    table.attrs["vcov"] = (gradients @ variance.matrix @ gradients.T).tolist()
    return table


def _as_car_writes(restriction: Restriction, names: Sequence[str]) -> str:
    left = combination_label(restriction.function.gradient, names, " ").replace(" + ", "  + ")
    right = format_number(restriction.target - restriction.function.constant)
    return f"{left} = {'- ' + right[1:] if right.startswith('-') else right}"


@verb
def deltaMethod(
    object: Any,
    g: str,
    vcov: Any = None,
    parameterNames: Sequence[str] | None = None,
    *,
    func: str | None = None,
    constants: Mapping[str, float] | None = None,
    level: float = 0.95,
    rhs: float | None = None,
    **further: Any,
) -> pd.DataFrame:
    """car's estimate, standard error and normal interval for a function `g` of the coefficients.

    `object` is a fit, or a Series of estimates with `vcov`. `parameterNames` renames the coefficients, and `rhs` adds
    a test.

    Examples
    --------
    >>> from ivformula import aer, load_dataset
    >>> m = aer.lm("Q ~ P + D", load_dataset("Kmenta"))
    >>> list(aer.deltaMethod(m, "P / D").columns)
    ['Estimate', 'SE', '2.5 %', '97.5 %']
    """
    known, variance = _estimates_with_variance(object, matrix_of(object, vcov, further))
    if parameterNames is not None:
        written = list(known.written)
        if len(parameterNames) != len(written):
            raise DataError(f"`parameterNames` needs a name for each of the {len(written)} coefficients.")
        renamed = dict(zip(written, map(str, parameterNames), strict=True))
        known = replace(known, names=[renamed[name] for name in known.names], written=list(renamed.values()))
    named = {} if constants is None else dict(constants)
    restrictions = read_restrictions(g, replace(known, constants=named), rhs) if isinstance(g, str) else []
    if len(restrictions) != 1:
        raise DataError('`g` is the text of one function of the coefficients, such as "a / b".')
    function, label = restrictions[0].function, [func or g]
    estimate = pd.Series([function.value], index=label)
    error = pd.Series(variance.errors_of(function.gradient[None]), index=label)
    table = pd.DataFrame({"Estimate": estimate, "SE": error}).join(_interval(estimate, error, level, math.inf))
    if rhs is not None:
        table["Hypothesis"] = restrictions[0].target
        table = table.join(coefficient_table(estimate - restrictions[0].target, error, math.inf).iloc[:, 2:])
    return r_table(table, coefficient_lines)


def _estimates_with_variance(source: Any, matrix: Any) -> tuple[Coefficients, Variance]:
    if not isinstance(source, pd.Series | Mapping):
        return _coefficients(source), variance_of(source, matrix)
    if matrix is None:
        raise DataError("A vector of estimates needs its covariance matrix, as `vcov`.")
    values = pd.Series(source, dtype=float)
    names, written = list(map(str, values.dropna().index)), list(map(str, values.index))
    return Coefficients(names, values.dropna().to_numpy(), written), given_variance(
        matrix, names, written, strict=False
    )


@verb
def bptest(
    formula: Any,
    varformula: str | None = None,
    studentize: bool = True,
    data: Any = None,
    weights: Any = None,
    *,
    env: Mapping[str, Any] | None = None,
) -> HTest:
    """The Breusch-Pagan test, of a fit or of a formula with `data`. It is `Fit.breusch_pagan`.

    `varformula` takes its variables from `data` and `env`, or else from the fit's data.
    """
    if isinstance(formula, str):
        model, name = lm(formula, data, weights=weights, env=env), formula
    else:
        model, name = formula, arguments.caller_name(formula) or "model"
    analysis = analysis_of(model)
    if len(analysis.equation.endogenous):
        warn("bptest() tests the IV residuals against the instruments. R's refits by OLS, and gives another number.")
    elif analysis.design.weighted:
        warn("bptest() tests the weighted residuals. R's gives another number, which changes with the weights' scale.")
    analysis = analysis if varformula is None else beside(analysis, data, env)
    outcome = Fit(analysis).breusch_pagan(varformula, studentize=bool(studentize))
    if math.isnan(outcome.statistic):
        raise DataError(f"The Breusch-Pagan test has no value. {outcome.reason}")
    method = f"{'studentized ' if studentize else ''}Breusch-Pagan test"
    return HTest(outcome.statistic, np.atleast_1d(outcome.df)[0].item(), outcome.pvalue, method, name)
