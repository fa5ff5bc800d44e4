"""Numbers as text, by R's rules: a vector shares one notation and one number of decimals."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from ivformula.port.runtime.atoms import Array, Atoms, RError
from ivformula.port.runtime.registry import builtin, choice, whole, word, words
from ivformula.port.runtime.session import SESSION
from ivformula.port.runtime.values import Frame, atoms, columns_of, frame
from ivformula.port.runtime.vectors import Formula

_CONVERSION = re.compile(r"%%|%(?:(\d+)\$)?([-+ #0]*)(\d*)(\.\d*)?([a-zA-Z*])")


def _special(number: float) -> str:
    return "NA" if math.isnan(number) else "Inf" if number > 0 else "-Inf"


def format_numbers(values: Array, digits: int | None = None, nsmall: int = 0, scipen: int | None = None) -> list[str]:
    """The fewest decimals that show each value to `digits`, unless scientific notation is narrower."""
    digits, scipen = digits or SESSION.digits, SESSION.scipen if scipen is None else scipen
    left, decimals, most, power = 1, 0, 1, 0
    finite = values[np.isfinite(values)]
    for number in finite:
        mantissa, _, exponent = f"{abs(number):.{digits - 1}e}".partition("e")
        significant = max(len(mantissa.replace(".", "").rstrip("0")), 1)
        left = max(left, max(int(exponent), 0) + 1 + int(number < 0))
        decimals, most = max(decimals, significant - 1 - int(exponent)), max(most, significant)
        power = max(power, abs(int(exponent)))
    scientific = int((finite < 0).any()) + most + (most > 1) + 4 + (power >= 100)
    fixed = left + decimals + (decimals > 0) <= scientific + scipen
    style = f".{max(decimals, nsmall)}f" if fixed else f".{most - 1}e"
    return [format(number + 0.0, style) if math.isfinite(number) else _special(number) for number in values]


def cells(values: Atoms, digits: int | None = None, quote: bool = False) -> list[str]:
    """Each element as `print` shows it, before padding."""
    if values.kind == "double":
        return format_numbers(values.data, digits)
    if values.kind not in ("character", "factor"):
        return words(values)
    if not quote:
        return ["<NA>" if item is None else item.replace("\n", "\\n") for item in values.text]
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "\t": "\\t"})
    return ["NA" if item is None else f'"{item.translate(escapes)}"' for item in values.text]


def _marked(text: str, mark: str) -> str:
    return re.sub(r"\d+", lambda run: f"{int(run[0]):,}".replace(",", mark), text, count=1) if mark else text


@builtin("format", "prettyNum")
def format_(
    x: Any,
    trim: Any = False,
    digits: Any = None,
    nsmall: Any = 0,
    justify: Any = "left",
    width: Any = 0,
    *,
    scientific: Any = None,
    big_mark: Any = "",
) -> Any:
    if isinstance(x, Formula):
        return str(x)
    if isinstance(x, Frame):
        options = {"digits": digits, "nsmall": nsmall, "scientific": scientific, "big_mark": big_mark}
        return frame({name: atoms(format_(v, **options)) for name, v in columns_of(x).items()}, x.index)
    values, align = atoms(x), ">"
    if values.kind in ("character", "factor"):
        shown, align = words(values), {"l": "<", "r": ">", "c": "^"}[choice(justify, "left", "right", "centre")[0]]
    elif values.kind == "double":
        scipen = None if scientific is None else -100 if scientific else 100
        shown = format_numbers(values.data, digits and whole(digits), whole(nsmall), scipen)
    else:
        shown = words(values)
    if values.kind in ("double", "integer"):
        shown = [_marked(text, word(big_mark)) for text in shown]
    size = max(whole(width), 0 if trim and align == ">" else max(map(len, shown), default=0))
    return values.holding([f"{text:{align}{size or ''}}" for text in shown], "character")


@builtin()
def formatC(
    x: Any, width: Any = 0, digits: Any = None, format: Any = None, flag: Any = "", *, big_mark: Any = ""
) -> Any:
    values = atoms(x)
    letter = choice(format or {"character": "s", "double": "g"}.get(values.kind, "d"), *"dfeEgGs")
    precision = "" if digits is None or letter in "ds" else f".{whole(digits)}"
    data = np.round(values.data) if letter == "d" else values.data
    shown = [_converted(word(flag), str(whole(width) or ""), precision, letter, item, values.kind) for item in data]
    return values.holding([_marked(text, word(big_mark)) for text in shown], "character")


@builtin()
def format_pval(pv: Any, digits: Any = 5, eps: Any = 2.220446e-16) -> Any:
    values, size = atoms(pv).numbers, whole(digits)
    shown = np.full(len(values), "NA", dtype=object)
    tiny = values < eps
    for group in (~tiny & (values >= 1e-3), ~tiny & (values < 1e-3)):
        shown[group] = format_numbers(values[group], size)
    shown[tiny] = ("< " if size > 3 else "<") + format_numbers(np.array([float(eps)]), max(size - 2, 1))[0]
    return shown


def _converted(flags: str, width: str, precision: str, letter: str, item: Any, kind: str) -> str:
    padding = f"%{'-' * ('-' in flags)}{width}"
    if letter == "s":
        return f"{padding}{precision}s" % words(Atoms(np.array([item]), kind) if kind != "character" else item or "")[0]
    if kind == "character" or letter not in "difeEgGx":
        raise RError(f"The format `%{letter}` does not suit the value `{item}`.")
    if not math.isfinite(item):
        return f"{padding}s" % _special(item)
    if letter in "dix" and not float(item).is_integer():
        raise RError(f"The format `%{letter}` is for whole numbers, not {item}.")
    return f"%{flags}{width}{precision}{letter}" % (int(item) if letter in "dix" else item)


@builtin()
def sprintf(fmt: Any, *args: Any) -> Any:
    formats = words(fmt)
    parts = [values.to("character") if values.levels else values for values in map(atoms, args)]
    lengths = [len(formats), *map(len, parts)]

    def fill(row: int) -> str:
        unnumbered = iter(range(len(formats[row % len(formats)])))

        def convert(match: re.Match[str]) -> str:
            if match[0] == "%%":
                return "%"
            position = int(match[1]) - 1 if match[1] else next(unnumbered)
            if position >= len(parts):
                raise RError("sprintf() has too few arguments.")
            item = parts[position].data[row % len(parts[position])]
            return _converted(
                match[2], match[3], match[4] or "", match[5], "NA" if item is None else item, parts[position].kind
            )

        return _CONVERSION.sub(convert, formats[row % len(formats)])

    return np.array([fill(row) for row in range(max(lengths) if all(lengths) else 0)], dtype=object)
