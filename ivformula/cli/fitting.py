"""`ivformula FORMULA --data FILE`."""

from __future__ import annotations

import io
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from ivformula import dataset_names, fit, gls, load_dataset
from ivformula.api.tables import compare
from ivformula.cli import console
from ivformula.cli.arguments import make_parser, read_arguments
from ivformula.cli.flags import MODEL, READER, with_flags
from ivformula.cli.formats import FORMATS, holds_notes
from ivformula.data.files import read_needed
from ivformula.errors import DataError, FormulaError, did_you_mean
from ivformula.report.plots.canvas import pyplot
from ivformula.results.fit import Fit
from ivformula.results.plotting import plot_kind

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_SYSTEM_ONLY = ("inst", "endogenous", "maxiter")


def main(words: list[str]) -> int:
    if not words:
        make_parser().print_help(sys.stderr)
        return console.FAILED
    given = read_arguments(words)
    if given.plot is not None:
        _check_plot(given)
    data = _read(given.data, _chosen(given, READER))
    fits = [_fit(formula, data, given) for formula in given.formulas]
    text = FORMATS[given.format](fits, given.stars)
    if given.plot is not None:
        _draw(fits, given.plot_kind).savefig(given.plot, dpi=150)
    if given.format != "text" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # a file or a program reads this, whatever the console's code page
    print(text.rstrip("\n"), flush=True)
    if not holds_notes(given.format, len(fits)):
        for number, result in enumerate(fits, 1):
            for note in result.notes:
                console.remark(f"Note on ({number})" if len(fits) > 1 else "Note", with_flags(note))
    return 0


def _chosen(given: Namespace, flags: Any) -> dict[str, Any]:
    return {keyword: value for keyword in flags if (value := getattr(given, keyword)) is not None}


def _read(name: str | None, keywords: dict[str, Any]) -> pd.DataFrame:
    """A file comes before a bundled data set of the same name."""
    names = dataset_names()
    if not name:
        raise DataError(f"Give the data with `--data`: a file, or one of {', '.join(names)}.")
    if name in names and not os.path.isfile(name):
        if keywords:
            raise DataError(f"`{next(iter(keywords))}=` is for reading a file, but {name} is a bundled data set.")
        return load_dataset(name)
    if name.isidentifier() and not os.path.exists(name):
        hint = did_you_mean(name, [*os.listdir(), *names]) or f" The bundled ones are {', '.join(names)}."
        raise DataError(f"There is no file or bundled data set `{name}`.{hint}")
    return read_needed(name, (), **keywords)


def _fit(formula: str, data: pd.DataFrame, given: Namespace) -> Any:
    keywords: dict[str, Any] = _chosen(given, MODEL) | ({"small": False} if given.no_small else {})
    if not given.gls:
        return fit(formula, data, **keywords)
    for keyword in filter(keywords.__contains__, _SYSTEM_ONLY):
        raise FormulaError(f"`--{keyword}` is for a system, and `--gls` fits one equation.")
    return gls(formula, data, **keywords)


def _check_plot(given: Namespace) -> None:
    """Whatever can be refused before a long fit."""
    path = Path(given.plot)
    if path.suffix.lower() not in _PICTURES:
        raise DataError(f"The name of the plot's file ends in {', '.join(_PICTURES)}, as in `--plot fit.png`.")
    if not path.parent.is_dir():
        raise DataError(f"There is no folder `{path.parent}` for the plot.")
    given.plot_kind = given.plot_kind and plot_kind(given.plot_kind)
    pyplot().switch_backend("agg")


def _draw(fits: list[Any], kind: str | None) -> Any:
    if len(fits) == 1 and isinstance(fits[0], Fit):
        return fits[0].plot(kind or "overview").figure
    if kind not in (None, "coefficients"):
        raise DataError(f"The plot `{kind}` shows one equation. Of several, only the coefficients can be drawn.")
    return compare(fits).plot().figure
