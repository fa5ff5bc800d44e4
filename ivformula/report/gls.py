"""What a GLS fit adds to its summary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

from ivformula.estimators.gls.estimate import GLSEstimate
from ivformula.inference.analysis import Analysis
from ivformula.report.document import Grid, Lines
from ivformula.report.numbers import format_one
from ivformula.syntax import nodes
from ivformula.syntax.deparse import deparse
from ivformula.syntax.nodes import Node

_DIGITS = 5
_MOST_ROWS = 20


def header_lines(analysis: Analysis) -> list[str]:
    spec = analysis.require_spec("a summary")
    templates = {
        "correlation": "Correlation: {}",
        "omega": "Error covariance: {}, known up to scale",
        "V": "Error covariance: {}, known in full",
    }
    return [template.format(spec.written(name)) for name, template in templates.items() if getattr(spec, name)]


def structure_blocks(analysis: Analysis) -> list[Grid | Lines]:
    estimate, weights = cast(GLSEstimate, analysis.estimate), analysis.require_spec("a summary").weights
    variance = estimate.variance
    blocks: list[Grid | Lines] = []
    if variance.how and weights is not None:
        function = deparse(_filled(weights, variance.parameters)).replace("+ -", "- ").replace("- -", "+ ")
        names = ", ".join(f"{name} = {format_one(value, _DIGITS)}" for name, value in variance.parameters.items())
        blocks.append(Lines([f"Variance function, by {variance.how}:", function, f"Read as parameters: {names}"]))
    elif variance.shown:
        blocks += _table("Variance parameters", variance.shown, variance.parameters)
    if estimate.correlation_params:
        estimated = estimate.correlation_params if estimate.correlation_count else {}
        blocks += _table("Correlation parameter", estimate.correlation_params, estimated)
    return blocks


def _table(title: str, values: Mapping[str, float], estimated: Mapping[str, float]) -> list[Grid | Lines]:
    names = list(values)[:_MOST_ROWS]
    rows = [(name + " (fixed)" * (name not in estimated), format_one(values[name], _DIGITS)) for name in names]
    more = [Lines([f"and {len(values) - len(names):,} more in `variance_params`"], attached=True)]
    return [Grid(title, ("", "Estimate"), rows), *more * (len(values) > len(names))]


def _filled(node: Node, values: Mapping[str, float]) -> Node:
    """The function with its parameters' values written in."""
    if isinstance(node, nodes.Name) and node.id in values:
        return nodes.Number(float(f"{values[node.id]:.{_DIGITS}g}"))
    node = node.map(lambda child: _filled(child, values))
    match node:
        case nodes.Binary("^", nodes.Number(value) as base, _) if value < 0:
            return replace(node, left=nodes.Parentheses(base))
        case nodes.Unary("-", nodes.Number(value)):
            return nodes.Number(-value)
    return node
