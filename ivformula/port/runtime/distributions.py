"""The p, q and d functions of the common distributions."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ivformula.port.runtime.atoms import Atoms, recycled
from ivformula.port.runtime.registry import builtin
from ivformula.port.runtime.values import atoms


def _over(function: Any, *args: Any, log: Any = False) -> Atoms:
    parts = [atoms(x) for x in args]
    longest = max(parts, key=len)
    result = function(*(recycled(part.numbers, len(longest)) for part in parts))
    return longest.holding(np.log(result) if log else result)


@builtin()
def pnorm(q: Any, mean: Any = 0, sd: Any = 1, lower_tail: Any = True, log_p: Any = False) -> Any:
    cdf, sign = special.log_ndtr if log_p else special.ndtr, 1 if lower_tail else -1
    return _over(lambda x, m, s: cdf(sign * (x - m) / s), q, mean, sd)


@builtin()
def qnorm(p: Any, mean: Any = 0, sd: Any = 1, lower_tail: Any = True) -> Any:
    return _over(lambda x, m, s: m + s * special.ndtri(x) * (1 if lower_tail else -1), p, mean, sd)


@builtin()
def dnorm(x: Any, mean: Any = 0, sd: Any = 1, log: Any = False) -> Any:
    logs = _over(lambda v, m, s: -(((v - m) / s) ** 2) / 2 - np.log(s * np.sqrt(2 * np.pi)), x, mean, sd)
    return logs if log else logs.holding(np.exp(logs.data))


@builtin()
def pt(q: Any, df: Any, *, lower_tail: Any = True, log_p: Any = False) -> Any:
    sign = 1 if lower_tail else -1
    return _over(
        lambda x, n: np.where(np.isinf(n), special.ndtr(sign * x), special.stdtr(n, sign * x)), q, df, log=log_p
    )


@builtin()
def qt(p: Any, df: Any, *, lower_tail: Any = True) -> Any:
    sign = 1 if lower_tail else -1
    return _over(lambda x, n: sign * np.where(np.isinf(n), special.ndtri(x), special.stdtrit(n, x)), p, df)


@builtin()
def dt(x: Any, df: Any) -> Any:
    return _over(lambda v, n: (1 + v**2 / n) ** (-(n + 1) / 2) / (np.sqrt(n) * special.beta(0.5, n / 2)), x, df)


@builtin()
def pchisq(q: Any, df: Any, ncp: Any = 0, lower_tail: Any = True, log_p: Any = False) -> Any:
    def tail(x: Any, n: Any, shift: Any) -> Any:
        x = np.maximum(x, 0)
        if shift.any():
            return special.chndtr(x, n, shift) if lower_tail else 1 - special.chndtr(x, n, shift)
        return special.chdtr(n, x) if lower_tail else special.chdtrc(n, x)

    return _over(tail, q, df, ncp, log=log_p)


@builtin()
def qchisq(p: Any, df: Any, *, lower_tail: Any = True) -> Any:
    inverse = special.gammaincinv if lower_tail else special.gammainccinv
    return _over(lambda x, n: 2 * inverse(n / 2, x), p, df)


@builtin()
def dchisq(x: Any, df: Any) -> Any:
    def density(v: Any, n: Any) -> Any:
        return np.where(v < 0, 0, np.exp(special.xlogy(n / 2 - 1, v / 2) - v / 2 - special.gammaln(n / 2)) / 2)

    return _over(density, x, df)


@builtin()
def pf(q: Any, df1: Any, df2: Any, *, lower_tail: Any = True, log_p: Any = False) -> Any:
    finite, limit = (special.fdtr, special.chdtr) if lower_tail else (special.fdtrc, special.chdtrc)

    def tail(x: Any, m: Any, n: Any) -> Any:
        return np.where(np.isinf(n), limit(m, np.maximum(x, 0) * m), finite(m, n, np.maximum(x, 0)))

    return _over(tail, q, df1, df2, log=log_p)


@builtin()
def qf(p: Any, df1: Any, df2: Any, *, lower_tail: Any = True) -> Any:
    def point(x: Any, m: Any, n: Any) -> Any:
        x = x if lower_tail else 1 - x
        return np.where(np.isinf(n), 2 * special.gammaincinv(m / 2, x) / m, special.fdtri(m, n, x))

    return _over(point, p, df1, df2)


@builtin()
def plogis(q: Any, location: Any = 0, scale: Any = 1, lower_tail: Any = True) -> Any:
    return _over(lambda x, m, s: special.expit((x - m) / s * (1 if lower_tail else -1)), q, location, scale)


@builtin()
def qlogis(p: Any, location: Any = 0, scale: Any = 1) -> Any:
    return _over(lambda x, m, s: m + s * special.logit(x), p, location, scale)
