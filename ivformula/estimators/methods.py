"""The table of the methods that estimate one equation with instruments."""

from __future__ import annotations

from collections.abc import Callable

from ivformula.errors import FormulaError, did_you_mean, listing
from ivformula.estimators.equation import Equation
from ivformula.estimators.estimate import Estimate
from ivformula.estimators.least_squares import least_squares
from ivformula.syntax.choices import VcovChoice, choice_name, read_vcov
from ivformula.syntax.spec import Spec

METHODS: dict[str, Callable[[Equation, Spec], Estimate]] = {
    "2sls": lambda equation, spec: least_squares(equation),
}
_SYNONYMS = {"tsls": "2sls", "iv": "2sls"}


def method_name(spec: Spec) -> str:
    if spec.method is None:
        return "2sls"
    written = choice_name(spec.method)
    name = _SYNONYMS.get(written.lower(), written.lower())
    if name not in METHODS:
        raise FormulaError(
            f"`{written}` is not a method.{did_you_mean(written, METHODS)} The choices are {listing(METHODS)}.",
            spec.method.place,
        )
    return name


def covariance_choice(spec: Spec) -> VcovChoice:
    """The spec's covariance. Where it names none, GMM's is robust and the others' classical."""
    if spec.vcov is None and spec.kind == "ivreg" and method_name(spec) == "gmm":
        return VcovChoice("robust")
    return read_vcov(spec.vcov)
