"""What `--format` prints: of one fit, or of several side by side."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ivformula.api.tables import compare
from ivformula.inference.outcome import TestResult
from ivformula.report.escaping import csv_text
from ivformula.results.fit import Fit

# Each kind of result has some of these attributes.
_ATTRIBUTES = (
    *(
        "method",
        "params",
        "bse",
        "tvalues",
        "pvalues",
        "conf_int",
        "nobs",
        "df_resid",
        "sigma",
        "rsquared",
        "rsquared_adj",
    ),
    *(
        "fvalue",
        "f_pvalue",
        "llf",
        "aic",
        "bic",
        "endogenous",
        "instruments",
        "kappa",
        "diagnostics",
        "overidentification",
    ),
    *("variance_params", "correlation_params", "resid_cov", "equations", "notes"),
)


def _record(result: Any) -> dict[str, Any]:
    record: dict[str, Any] = {}
    if isinstance(result, Fit):
        analysis = result._analysis
        record = {"method": analysis.estimate.method, "cov_type": result.cov_type}
        record = record if analysis.spec is None else {"formula": str(analysis.spec.formula)} | record
    for name in _ATTRIBUTES:
        if hasattr(result, name):
            value = getattr(result, name)
            value = value() if callable(value) else value
            record[name] = (
                dict(zip(value.index, value.to_numpy().tolist(), strict=True)) if name == "conf_int" else value
            )
    return record


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, Fit):
        value = _record(value)
    elif isinstance(value, TestResult):
        value = {name: getattr(value, name) for name in ("name", "statistic", "df", "pvalue")}
    elif isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json(fits: Sequence[Any], stars: bool) -> str:
    records = [_strict(_record(fit)) for fit in fits]
    return json.dumps(records if len(fits) > 1 else records[0], indent=2, allow_nan=False)


def _text(fits: Sequence[Any], stars: bool) -> str:
    return str(compare(fits, stars=stars) if len(fits) > 1 else fits[0].summary())


def _html(fits: Sequence[Any], stars: bool) -> str:
    page: str = (compare(fits, stars=stars) if len(fits) > 1 else fits[0].summary())._repr_html_()
    return page.encode("ascii", "xmlcharrefreplace").decode()  # right under any encoding that a browser assumes


def _csv(fits: Sequence[Any], stars: bool) -> str:
    if len(fits) == 1:
        return csv_text(fits[0].tidy())
    table = pd.concat({number: fit.tidy() for number, fit in enumerate(fits, 1)}, names=["model"])
    return csv_text(table.reset_index(level="model"))


FORMATS: dict[str, Callable[[Sequence[Any], bool], str]] = {
    "text": _text,
    "json": _json,
    "csv": _csv,
    "markdown": lambda fits, stars: compare(fits, stars=stars).to_markdown(),
    "latex": lambda fits, stars: compare(fits, stars=stars).to_latex(),
    "html": _html,
}


def holds_notes(form: str, count: int) -> bool:
    """Whether this output shows the fits' notes."""
    return form == "json" or (count == 1 and form in ("text", "html"))
