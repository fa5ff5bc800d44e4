"""Generalised least squares."""

from __future__ import annotations

from dataclasses import replace

from ivformula.design.build import build_design
from ivformula.design.scope import Scope
from ivformula.estimators.equation import make_equation
from ivformula.estimators.estimate import Estimate
from ivformula.estimators.least_squares import least_squares
from ivformula.syntax.nodes import Binary, Number, Parentheses
from ivformula.syntax.spec import Spec


def estimate_gls(spec: Spec, scope: Scope) -> Estimate:
    precisions = spec.weights and Binary("/", Number(1), Parentheses(spec.weights))
    design = build_design(replace(spec, weights=precisions), scope)
    return least_squares(make_equation(design, design.layout.roles[0], spec.tolerance))
