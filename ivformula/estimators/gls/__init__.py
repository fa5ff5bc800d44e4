"""Generalised least squares."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ivformula.design.build import build_design
from ivformula.design.scope import Scope
from ivformula.errors import DataError
from ivformula.estimators.equation import make_equation
from ivformula.estimators.estimate import Estimate
from ivformula.estimators.gls.estimate import GLSEstimate
from ivformula.estimators.least_squares import least_squares
from ivformula.syntax.nodes import Binary, Name, Number, Parentheses, Sum
from ivformula.syntax.spec import Spec


def estimate_gls(spec: Spec, scope: Scope) -> Estimate:
    from scipy.optimize import minimize_scalar

    match spec.weights:
        case Sum((("+", Name(a0)), ("+", Binary("*", Name(a1), Binary("^", base, Name(a2)))))):
            design = build_design(replace(spec, weights=None), scope, also=[base])
        case _:
            precisions = spec.weights and Binary("/", Number(1), Parentheses(spec.weights))
            design = build_design(replace(spec, weights=precisions), scope)
            return GLSEstimate(**vars(least_squares(make_equation(design, design.layout.roles[0], spec.tolerance))))
    first = least_squares(make_equation(design, design.layout.roles[0], spec.tolerance))
    part = design.source.local("feasible GLS")
    z, squares = part.sample.vector(base), part.within.combine(first.residual) ** 2

    def misfit(power: float) -> float:
        return -float(np.corrcoef(z**power, squares)[0, 1] ** 2)

    best = min(np.arange(-9.75, 10, 0.5), key=misfit)
    power = minimize_scalar(misfit, bounds=(best - 0.5, best + 0.5), options={"xatol": 1e-8}).x
    slope, level = np.polyfit(z**power, squares, 1)
    variances = level + slope * z**power
    if variances.min() <= 0:
        raise DataError("Some fitted variances are not positive.")
    final = least_squares(make_equation(design.with_weights(1 / variances), design.layout.roles[0], spec.tolerance))
    parameters = {a0: level, a1: slope, a2: power}
    return GLSEstimate(**vars(final) | {"method": "Feasible GLS"}, variances=variances, variance_params=parameters)
