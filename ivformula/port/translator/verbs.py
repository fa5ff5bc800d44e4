"""What a script asks of a fit: the functions of `ivformula.aer`, and tables of several fits."""

from __future__ import annotations

import ast

from ivformula import aer
from ivformula.port.translator.arguments import Signature, python_call
from ivformula.port.translator.context import Context
from ivformula.port.translator.formulas import formula_text
from ivformula.port.translator.masking import option
from ivformula.port.translator.pipes import is_formula
from ivformula.syntax.nodes import Call, Node


def verb(node: Call, cx: Context) -> ast.expr:
    name = (node.function or "").replace(".", "_")
    signature = Signature.of(getattr(aer, name))

    def translate(parameter: str, value: Node) -> ast.expr:
        return ast.Constant(formula_text(value)) if is_formula(value) else option(value, cx)

    return cx.call(
        "value", python_call(cx.imported("ivformula.aer", name), signature, signature.match(node), translate, cx)
    )


FORMS = {}
