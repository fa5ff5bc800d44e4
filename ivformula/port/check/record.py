"""Runs a port, and records its fits and its numeric variables as record.R does.

Usage: python -m ivformula.port.check.record PORT RECORD
"""

from __future__ import annotations

import functools
import runpy
import sys
import traceback
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any, TextIO

import numpy as np

import ivformula
from ivformula import aer
from ivformula.port.runtime.members import tabular
from ivformula.port.runtime.values import Frame, atoms
from ivformula.port.runtime.vectors import is_atomic

FITTERS = ("lm", "ivreg", "gls", "update", "systemfit")


def _write(record: TextIO, kind: str, line: int, name: str, values: Iterable[float] = ()) -> None:
    print(kind, line, " ".join(name.split()), " ".join(map(repr, map(float, values))), sep="\t", file=record)


def _watched(function: Callable[..., Any], port: str, record: TextIO) -> Callable[..., Any]:
    @functools.wraps(function)
    def fit(*args: Any, **keywords: Any) -> Any:
        result = function(*args, **keywords)
        frame: FrameType | None = sys._getframe(1)
        if frame and (frame.f_code.co_filename == port or frame.f_globals["__name__"].startswith("ivformula.port")):
            line = [line for frame, line in traceback.walk_stack(frame) if frame.f_code.co_filename == port][-1]
            _write(record, "fit", line, function.__name__, [*result.params, *result.bse])
        return result

    return fit


def _numbers(x: Any) -> Any:
    x = tabular(x)
    if isinstance(x, Frame):
        return np.ravel(x.select_dtypes(["number", "bool", "boolean"]).to_numpy(float, na_value=np.nan), order="F")
    return atoms(x).data if is_atomic(x) and atoms(x).kind not in ("character", "factor") else []


def run(port: str, record: TextIO) -> None:
    for module in (ivformula, aer):
        for name in FITTERS:
            if hasattr(module, name):
                setattr(module, name, _watched(getattr(module, name), port, record))
    try:
        variables = runpy.run_path(port, run_name="__main__")
    except SystemExit:
        variables = {}
    except Exception as error:
        lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == port]
        _write(record, "error", lines[0] if lines else 0, f"{type(error).__name__}: {error}")
        variables = {}
    for name, thing in variables.items():
        if len(values := _numbers(thing)):
            _write(record, "variable", 0, name, values)
    _write(record, "end", 0, "")


if __name__ == "__main__":
    with open(sys.argv[2], "w", encoding="utf-8") as opened:
        run(sys.argv[1], opened)
