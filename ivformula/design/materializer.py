"""formulaic multiplies ready-coded variables into a model's columns. Only this file touches its internals.

It is given terms of factors to look up, so it parses and evaluates nothing. Its own encoding and
stacking would copy every column, so both are replaced: the columns come back as a list.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
from formulaic import ModelSpec, SimpleFormula
from formulaic.materializers import FactorValues, FormulaMaterializer
from formulaic.materializers.types import EvaluatedFactor
from formulaic.parser.types import Factor, Term

from ivformula.linalg.arrays import Vector

_STAND_IN = FactorValues(0.0, kind=Factor.Kind.NUMERICAL)


class _Unstacked(FormulaMaterializer):  # type: ignore[misc]
    INTERFACE_EXPLICIT_OVERRIDES = False

    def _encode_evaled_factor(self, factor: Any, spec: Any, drop_rows: Any, reduced_rank: bool = False) -> Any:
        return {f"{factor.expr}[{j}]": column for j, column in enumerate(self.data[factor.expr])}

    def _get_columns_for_term(self, factors: Any, spec: Any, scale: float = 1) -> Any:
        if len(factors) == 1:
            return factors[0]
        cells = product(*(factor.items() for factor in reversed(factors)))
        return {":".join(name for name, _ in cell): reduce(np.multiply, [x for _, x in cell]) for cell in cells}

    def _combine_columns(self, cols: Any, spec: Any, drop_rows: Any) -> Any:
        return [column for _, column in cols]

    # Variables arrive coded, so formulaic never reaches its abstract encoders.
    _encode_constant = _encode_numerical = _encode_categorical = None


@lru_cache(maxsize=64)
def _model(terms: tuple[tuple[str, ...], ...]) -> tuple[Any, dict[str, Any]]:
    factors = {name: Factor(name, eval_method="lookup") for term in terms for name in term}
    formula = SimpleFormula([Term([factors[name] for name in term]) for term in terms], _ordering="none")
    spec = ModelSpec(formula=formula, ensure_full_rank=False, na_action="ignore")
    return spec, {name: EvaluatedFactor(factor=factor, values=_STAND_IN) for name, factor in factors.items()}


def materialise(terms: tuple[tuple[str, ...], ...], variables: Mapping[str, Sequence[Vector]]) -> list[Vector]:
    """The columns of the terms, in order. A term's first variable varies fastest."""
    spec, factors = _model(terms)
    materializer = _Unstacked(variables)
    materializer.factor_cache = factors
    return list(materializer._build_model_matrix(spec, drop_rows=()))
