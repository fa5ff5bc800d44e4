"""From the options of `gls` to an estimate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from ivformula.design.build import build_design
from ivformula.design.design import Design
from ivformula.design.scope import Scope
from ivformula.errors import DataError, FormulaError, did_you_mean, listing, warn
from ivformula.estimators.equation import make_equation
from ivformula.estimators.estimate import Estimate
from ivformula.estimators.gls.correlation import Correlation, CorrelationSpec, read_correlation
from ivformula.estimators.gls.covariates import Covariates, needed, uses_fitted
from ivformula.estimators.gls.estimate import FittedVariance, GLSEstimate
from ivformula.estimators.gls.forms import Form
from ivformula.estimators.gls.function import TWO_STEP, Function, fit_function
from ivformula.estimators.gls.known import read_matrix
from ivformula.estimators.gls.likelihood import Likelihood
from ivformula.estimators.gls.reading import find_parameters, read_start, read_tree
from ivformula.estimators.gls.structures import Structure, fit_structures, read_structures
from ivformula.estimators.least_squares import least_squares
from ivformula.linalg.arrays import Vector
from ivformula.syntax import nodes
from ivformula.syntax.choices import choice_name
from ivformula.syntax.deparse import deparse
from ivformula.syntax.nodes import Node
from ivformula.syntax.spec import Spec

_METHODS = {method.lower(): method for method in (TWO_STEP, "log", "ML", "REML")}
_LIKELIHOODS = ("ML", "REML")
_LAGS = ("L", "lag", "lead")
_ROUNDS = 100


def estimate_gls(spec: Spec, scope: Scope) -> GLSEstimate:
    method = _read_method(spec)
    if spec.omega is not None or spec.V is not None:
        return _with_known_covariance(spec, scope, method)
    start, correlation = read_start(spec, scope), read_correlation(spec, scope)
    if spec.weights is None:
        return _with_structures(spec, scope, [], correlation, method or "REML")
    if (structures := read_structures(spec.weights, scope)) is not None:
        if start:
            raise FormulaError("nlme's structures take their starting values as `value`, not in `start`.")
        return _with_structures(spec, scope, structures, correlation, method or "REML")
    parameters = find_parameters(spec, scope, start)
    if not parameters:
        known = Structure("known", spec.weights, Form(spec.weights))
        return _with_structures(spec, scope, [known], correlation, method or (correlation and "REML"))
    method = method or ("REML" if correlation else TWO_STEP)
    if correlation:
        _require_likelihood(spec, method)
    function = Function(spec.weights, read_tree(spec.weights, parameters, scope), parameters, start)
    return _feasible(
        spec, scope, partial(fit_function, function, method=method), function.variables, correlation, method
    )


def _read_method(spec: Spec) -> str | None:
    if spec.method is None:
        return None
    word = choice_name(spec.method)
    if word.lower() not in _METHODS:
        raise FormulaError(
            f"`{word}` is not a method of gls().{did_you_mean(word, _METHODS.values())} The choices are "
            f"{listing(_METHODS.values())}.",
            spec.method.place,
        )
    return _METHODS[word.lower()]


def _require_likelihood(spec: Spec, method: str | None) -> None:
    if spec.method is not None and method not in _LIKELIHOODS:
        raise FormulaError(
            f'The method "{method}" fits the parameters of a variance function such as `exp(g0 + g1*z)`, with no '
            'correlation. Here the choices are "REML" and "ML".',
            spec.method.place,
        )


def _regress(design: Design, spec: Spec, *, quiet: bool = False) -> Estimate:
    return least_squares(make_equation(design, design.layout.roles[0], spec.tolerance, quiet=quiet))


def _finish(estimate: Estimate, method: str | None, *, feasible: bool = False, **structure: Any) -> GLSEstimate:
    """An estimate under the name of its method."""
    instrumented, likelihood = bool(len(estimate.equation.endogenous)), method if method in _LIKELIHOODS else None
    name = f"{'Feasible ' * feasible}{'IV-' * instrumented}GLS"
    if likelihood and not instrumented:
        name = f"GLS ({likelihood})"
    numbers = {field.name: getattr(estimate, field.name) for field in fields(estimate)}
    return GLSEstimate(**numbers | structure | {"method": name, "likelihood": None if instrumented else likelihood})


def _with_known_covariance(spec: Spec, scope: Scope, method: str | None) -> GLSEstimate:
    name, node = ("omega", spec.omega) if spec.V is None else ("V", spec.V)
    assert node is not None
    for other in ("omega", "weights", "correlation", "start", *(["method"] if name == "V" else [])):
        if other != name and (given := getattr(spec, other)) is not None:
            raise FormulaError(
                f"`{name}` gives the errors' whole covariance, so `{other}` cannot go with it.", given.place
            )
    _require_likelihood(spec, method)
    known_variance = 1.0 if name == "V" else None
    if (matrix := read_matrix(name, node, scope)) is None:
        estimate = _with_structures(spec, scope, [Structure("known", node, Form(node))], None, method)
        return replace(estimate, known_variance=known_variance)
    design = build_design(spec, scope)
    variances, factor = matrix.on(design.source.local(f"`{name}`").sample)
    return _finish(
        _regress(design.with_weights(1 / variances) if factor is None else design.whitened(factor), spec),
        method,
        variance=FittedVariance(values=variances),
        log_determinant=factor and factor.log_determinant,
        known_variance=known_variance,
    )


def _with_structures(
    spec: Spec, scope: Scope, structures: Sequence[Structure], correlation: CorrelationSpec | None, method: str | None
) -> GLSEstimate:
    _require_likelihood(spec, method)
    if not structures and not correlation:
        design = build_design(spec, scope)
        return _finish(_regress(design, spec), method, variance=FittedVariance(on=_ones))
    variables = [*filter(None, (s.form.covariate for s in structures)), *(g for s in structures for g in s.form.groups)]
    is_known = not correlation and len(structures) == 1 and structures[0].is_known and not uses_fitted(variables[0])
    if is_known and scope.partitions is not None:
        return _by_partition(spec, scope, structures[0], method)
    constant = Structure("varIdent", spec.formula.written, Form())
    return _feasible(spec, scope, partial(fit_structures, structures or [constant]), variables, correlation, method)


def _ones(covariates: Covariates) -> Vector:
    return np.ones(len(covariates))


def _by_partition(spec: Spec, scope: Scope, structure: Structure, method: str | None) -> GLSEstimate:
    """Known variances, as precisions that each partition computes for itself."""
    node = structure.form.covariate
    assert node is not None
    size = nodes.Call(nodes.Name("abs"), (nodes.Argument(None, node),))
    precisions = nodes.Binary("/", nodes.Number(1), size if structure.kind == "varFixed" else nodes.Parentheses(node))
    fault = DataError(
        f"`{deparse(node)}` is zero, negative or infinite in some rows. It is a variance, so it must be above zero: "
        "correct it, or leave those rows out with `subset`.",
        node.place,
    )
    try:
        design = build_design(replace(spec, weights=precisions), scope)
    except DataError as error:
        if f"`{deparse(precisions)}`" in str(error):
            raise fault from None
        raise
    if design.attrition.zero_weight:
        raise fault
    missing = {deparse(node) if key == deparse(precisions) else key: n for key, n in design.attrition.missing.items()}
    design = replace(design, attrition=replace(design.attrition, missing=missing))
    return _finish(_regress(design, spec), method, variance=FittedVariance(on=structure.variances, variables=(node,)))


def _feasible(
    spec: Spec,
    scope: Scope,
    fit: Callable[[Covariates, Likelihood], FittedVariance],
    variables: Sequence[Node],
    correlated: CorrelationSpec | None,
    method: str | None,
) -> GLSEstimate:
    purpose = "correlated errors" if correlated else "estimating a variance function"
    if scope.partitions is not None:
        scope.refuse_partitions(
            f"GLS with {purpose.replace('estimating a', 'an estimated')}", spec.correlation or spec.weights
        )  # type: ignore[arg-type]
    if correlated and spec.effects:
        raise DataError("Effects cannot be absorbed when errors are correlated. Add them as `factor(g)` instead.")
    also = needed([*variables, *(correlated.variables if correlated else ())], scope)
    design = build_design(replace(spec, weights=None), scope, also=also)
    sample = design.source.local("weights" if not correlated else purpose).sample
    estimate = _regress(design, spec, quiet=True)
    correlation = correlated.on(sample) if correlated else None
    likelihood = Likelihood(estimate, method == "REML", correlation)

    # As in nlme, a variance that follows the fitted values is refitted until they settle.
    follows = any(map(uses_fitted, variables))
    fitted, settled, cautions = (
        _fitted(estimate) if follows else None,
        True,
        list(_endogeneity(spec, estimate, variables)),
    )
    for _ in range(_ROUNDS):
        with np.errstate(all="ignore"):
            variance = fit(Covariates(sample, fitted), likelihood)
        whitened, log_determinant = _whiten(design, variance, correlation)
        if fitted is None or method not in _LIKELIHOODS:
            break
        before, fitted = fitted, _fitted(_regress(whitened, spec, quiet=True))
        if settled := np.linalg.norm(fitted - before) <= 1e-7 * np.sqrt(estimate.rss):
            break
        fitted = fitted if _ < 15 else (fitted + before) / 2
    if not settled:
        cautions.append(
            "The fitted values and their variances did not settle. Let the variance follow a regressor instead."
        )
    for caution in (*cautions, *variance.warnings):
        warn(caution)
    notes, position = [*cautions, *variance.warnings, *variance.notes], variance.correlation
    if follows and len(estimate.equation.endogenous):
        notes.append("The variance follows the second stage's fitted values, which depend on the instruments alone.")
    parameters = {}
    if correlation is not None and position is not None:
        notes += correlation.notes(position)
        parameters = {correlation.name: correlation.value(position)}
    count = int(correlation is not None and not correlation.fixed)
    return _finish(
        _regress(whitened, spec),
        method,
        feasible=bool(variance.parameters or count or follows),
        variance=variance,
        correlation_params=parameters,
        correlation_count=count,
        log_determinant=log_determinant,
        notes=tuple(notes),
    )


def _whiten(design: Design, variance: FittedVariance, correlation: Correlation | None) -> tuple[Design, float | None]:
    variances = variance.values
    assert variances is not None
    if not 1e-250 < variances.min() <= variances.max() < 1e250:
        raise DataError("The variances are too large or too small to compute with. Rescale their variables.")
    if correlation is None or variance.correlation is None:
        return design.with_weights(1 / variances), None
    whitening, roots = correlation.whitening(variance.correlation), variances**-0.5
    return design.whitened(lambda x: whitening(x * roots)), whitening.log_determinant + float(np.log(variances).sum())


def _fitted(estimate: Estimate) -> Vector:
    """The second stage's, so that a variance that follows them is as exogenous as the instruments."""
    part, response = estimate.design.source.local("fitted values"), estimate.equation.roles.response
    unexplained = estimate.design.unit([response])[:, 0] - estimate.equation.projected @ estimate.coefficients
    fitted: Vector = part.observed.column(response) - part.within.combine(unexplained) + part.offsets.get(response, 0)
    return fitted


def _endogeneity(spec: Spec, estimate: Estimate, variables: Sequence[Node]) -> Iterator[str]:
    """Weights that move with the error make the estimates inconsistent."""

    def current(node: Node) -> set[nodes.Name]:
        if isinstance(node, nodes.Call) and node.function in _LAGS:
            return set()
        parts = node.children[isinstance(node, nodes.Call) :]
        return {node} if isinstance(node, nodes.Name) else {name for part in parts for name in current(part)}

    formula = spec.formula
    exogenous = (formula.instruments or formula.regressors).variables
    suspects = [formula.response, *(formula.regressors.variables if len(estimate.equation.endogenous) else ())]
    names = {name for node in suspects if len(own := current(node)) == 1 for name in own}
    names -= {name for node in exogenous for name in current(node)}
    if used := sorted(name.id for name in names & {name for node in variables for name in current(node)}):
        yield (
            f"The variance depends on {listing(used)}, which the error itself moves, so the weighted estimates are "
            "biased. Let it depend on exogenous variables or on `fitted(.)`."
        )
