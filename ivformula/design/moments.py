"""The design of a model whose data are summary statistics."""

from __future__ import annotations

from collections.abc import Sequence

from ivformula.design.coding import Coding
from ivformula.design.design import Design
from ivformula.design.layout import lay_out
from ivformula.design.sample import Attrition
from ivformula.design.scope import Scope
from ivformula.design.source import NoRows
from ivformula.errors import DataError
from ivformula.linalg.arrays import column_norms, triangle
from ivformula.syntax.deparse import deparse
from ivformula.syntax.dialects import Formula
from ivformula.syntax.nodes import Name
from ivformula.syntax.spec import Spec


def moments_design(spec: Spec, scope: Scope, formulas: Sequence[Formula]) -> Design:
    moments, source = scope.moments, NoRows()
    assert moments is not None
    for option in ("subset", "weights", "offset", "absorb"):
        if getattr(spec, option) is not None or (option == "absorb" and spec.effects):
            source.local(f"`{option}`")
    sides = [side for f in formulas for side in (f.regressors, f.instruments) if side is not None]
    terms = [(f.response,) for f in formulas] + [t for side in sides for t in (*side.terms, *zip(side.offsets))]
    names = {}
    for term in terms:
        if len(term) > 1 or not isinstance(term[0], Name):
            source.local(f"`{':'.join(map(deparse, term))}`")
        elif term[0].id not in moments.names:
            raise DataError(f"`{term[0].id}` is not among the moments.", term[0].place)
        else:
            names[deparse(term[0])] = term[0].id
    layout = lay_out(formulas, None, {term[0]: Coding("numbers", ("",)) for term in terms}, absorbing=False)
    factor = triangle(moments.root([names[name] for name in layout.names[1:]]))
    return Design(layout, scope, source, Attrition(moments.n), factor, column_norms(factor), column_norms(factor[1:]))
