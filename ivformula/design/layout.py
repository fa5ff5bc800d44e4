"""Where each column stands in `A = [constant | exogenous | excluded | endogenous | responses]`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from ivformula.design.coding import CodedTerm, Coding, code_terms, column_names, term_width
from ivformula.errors import DataError, warn
from ivformula.syntax.deparse import deparse
from ivformula.syntax.dialects import Formula
from ivformula.syntax.nodes import Node
from ivformula.syntax.terms import Terms, term_label

INTERCEPT = "(Intercept)"
MAX_COLUMNS = 20_000


@dataclass(frozen=True)
class Side:
    """The regressors or the instruments of an equation, in R's order."""

    positions: tuple[int, ...]
    names: tuple[str, ...]
    terms: tuple[str, ...]  # the label of the term that each column belongs to

    def __len__(self) -> int:
        return len(self.positions)

    def picked(self, numbers: Sequence[int]) -> Side:
        return Side(*(tuple(field[i] for i in numbers) for field in (self.positions, self.names, self.terms)))  # type: ignore[arg-type]

    def __add__(self, other: Side) -> Side:
        return Side(self.positions + other.positions, self.names + other.names, self.terms + other.terms)


@dataclass(frozen=True)
class Roles:
    """The columns of `A` that make one equation."""

    response: int
    response_name: str
    regressors: Side
    instruments: Side | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    codings: Mapping[Node, Coding]
    terms: Mapping[CodedTerm, range]
    responses: Mapping[int, tuple[Node, tuple[Node, ...]]]  # each column's variable, and the offsets taken from it
    names: tuple[str, ...]
    roles: tuple[Roles, ...]


def lay_out(
    formulas: Sequence[Formula], offset: Node | None, codings: Mapping[Node, Coding], *, absorbing: bool
) -> Layout:
    """One layout for one or more equations. A term that several sides share is stored once."""

    def coded(side: Terms) -> dict[Hashable, CodedTerm]:
        return {
            _identity(term, codings): term for term in code_terms(side, codings, intercept=side.intercept or absorbing)
        }

    sides = [(coded(f.regressors), None if f.instruments is None else coded(f.instruments)) for f in formulas]
    stored: dict[Hashable, CodedTerm] = {}
    for x, z in sides:
        stored |= {key: term for key, term in x.items() if z is None or key in z} | stored
    for side in [z or {} for _, z in sides] + [x for x, _ in sides]:
        stored = stored | side | stored
    _check_width(stored, codings)

    names, spans = [INTERCEPT], {}
    for key, term in stored.items():
        labels = column_names(term, codings)
        spans[key] = range(len(names), len(names) + len(labels))
        names += labels

    def placed(side: Mapping[Hashable, CodedTerm], intercept: bool) -> Side:
        columns = [(0, INTERCEPT, INTERCEPT)] if intercept and not absorbing else []
        for key, term in side.items():
            labels = names[spans[key].start : spans[key].stop] if term == stored[key] else column_names(term, codings)
            label = (
                labels[0]
                if len(term) == 1 and not codings[term[0][0]].labels[0]
                else term_label(tuple(v for v, _ in term))
            )
            columns += [(position, name, label) for position, name in zip(spans[key], labels, strict=True)]
        positions, labels, terms = ([column[i] for column in columns] for i in range(3))  # type: ignore[assignment]
        return Side(tuple(positions), _distinct(labels), tuple(terms))  # type: ignore[arg-type]

    responses, roles = {}, []
    for formula, (x, z) in zip(formulas, sides, strict=True):
        responses[len(names)] = formula.response, (*formula.regressors.offsets, *filter(None, [offset]))
        instruments = None if z is None or formula.instruments is None else placed(z, formula.instruments.intercept)
        roles.append(Roles(len(names), deparse(formula.response), placed(x, formula.regressors.intercept), instruments))
        names.append(deparse(formula.response))
    return Layout(codings, {term: spans[key] for key, term in stored.items()}, responses, tuple(names), tuple(roles))


def _identity(term: CodedTerm, codings: Mapping[Node, Coding]) -> Hashable:
    """Equal for terms with the same columns in the same order, such as `x:f` and `f:x`."""
    if len(term) == 1:
        return term
    return frozenset(term), tuple(v for v, full in term if len(codings[v].suffixes(full)) > 1)


def _check_width(terms: Mapping[Hashable, CodedTerm], codings: Mapping[Node, Coding]) -> None:
    widths = {term: term_width(term, codings) for term in terms.values()}
    if sum(widths.values()) > MAX_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise DataError(
            f"The model has too many columns: the limit is {MAX_COLUMNS:,}, and "
            f"{term_label(tuple(v for v, _ in widest))} alone makes {widths[widest]:,}. Fixed effects belong in "
            "`absorb=`, which has no limit.",
            widest[0][0].place,
        )


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    """A factor `x` with a level "1" and a column `x1` get one name in R. Here a lookup must find one coefficient."""
    if len(set(names)) == len(names):
        return tuple(names)
    seen, result = Counter[str](), []
    for name in names:
        result.append(f"{name}#{seen[name] + 1}" if seen[name] else name)
        if seen[name]:
            warn(f"Two columns would be named {name}. The later one is called {result[-1]}.")
        seen[name] += 1
    return tuple(result)
