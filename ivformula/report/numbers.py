"""Numbers as R prints them: a column shares one notation and one count of decimals."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable

_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
STAR_LEGEND = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"


def format_column(values: Iterable[float], digits: int = 4, missing: str = "NA") -> list[str]:
    """R's `format`: enough decimals to give every value `digits` significant ones, in the narrower notation."""
    values = [float(value) + 0.0 for value in values]
    decimals = significant = whole = 0
    for value in filter(math.isfinite, values):
        mantissa, exponent = f"{abs(value):.{digits - 1}e}".split("e")
        count = max(1, len(mantissa.replace(".", "").rstrip("0")))
        significant, decimals = max(significant, count), max(decimals, count - 1 - int(exponent))
        whole = max(whole, max(int(exponent) + 1, 1) + (value < 0))
    scientific = any(value < 0 for value in values) + significant + (significant > 1) + 4
    form = f".{decimals}f" if whole + decimals + (decimals > 0) <= scientific else f".{significant - 1}e"
    special = {math.inf: "Inf", -math.inf: "-Inf"}
    return [format(value, form) if math.isfinite(value) else special.get(value, missing) for value in values]


def format_one(value: float, digits: int = 4) -> str:
    return format_column([value], digits)[0]


def format_estimates(values: Iterable[float], digits: int = 4) -> list[str]:
    """Estimates and their standard errors together, as R's `printCoefmat` rounds them."""
    values = list(values)
    least = min((abs(value) for value in values if value and math.isfinite(value)), default=1.0)
    decimals = max(1, digits - 1 - math.floor(math.log10(least)))
    return format_column((round(float(value), decimals) for value in values), digits)


def format_statistics(values: Iterable[float], digits: int = 4) -> list[str]:
    return format_column((round(float(value), min(5, digits - 1)) for value in values), digits)


def format_pvalues(values: Iterable[float], digits: int = 3) -> list[str]:
    """R's `format.pval`: small values apart from the rest, and a bound for those beyond the float's precision."""
    values = list(values)
    texts, smallest, switch = ["NA"] * len(values), sys.float_info.epsilon, 1e-4 if digits > 1 else 1e-3
    for low, high in ((smallest, switch), (switch, math.inf)):
        chosen = [i for i, value in enumerate(values) if low <= value < high]
        for i, text in zip(chosen, format_column((values[i] for i in chosen), digits), strict=True):
            texts[i] = text
    width = max((len(text) for text in texts if text != "NA"), default=0)
    digits = max(1, digits - 2)
    if width and digits > 1 and digits + 6 > width:
        digits = max(1, width - 7)
    bound = f"<{'' if digits == 1 and width <= 6 else ' '}{format_one(smallest, digits)}"
    return [bound if value < smallest else text for value, text in zip(values, texts, strict=True)]


def stars(pvalue: float) -> str:
    return next((mark for level, mark in _STARS if pvalue <= level), "")
