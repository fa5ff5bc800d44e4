"""The models that are timed, each with simulated data in which the coefficient of d is known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Workload:
    description: str
    simulate: Callable[[], pd.DataFrame]
    controls: tuple[str, ...]
    instruments: tuple[str, ...] = ("z1", "z2", "z3")
    vcov: str = "classical"  # "HC1", or a variable to cluster by
    effects: tuple[str, ...] = ()

    @property
    def is_clustered(self) -> bool:
        return self.vcov not in ("classical", "HC1")


def names(count: int) -> tuple[str, ...]:
    return tuple(f"x{j + 1}" for j in range(count))


def cross_section(rows: int, controls: int, seed: int = 7) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({name: rng.standard_normal(rows) for name in (*names(controls), "z1", "z2", "z3")})
    ability = rng.standard_normal(rows)
    frame["d"] = 0.8 * frame.z1 - 0.4 * frame.z2 + 0.2 * frame.x1 + ability + rng.standard_normal(rows)
    frame["y"] = 3 + 0.5 * frame.d + frame.x1 + ability
    frame["school"] = rng.integers(1000, size=rows)
    return frame


def census() -> pd.DataFrame:
    """As many rows, dummies and instruments as Angrist and Krueger (1991) have."""
    rng, rows = np.random.default_rng(7), 329_509
    cells = {name: rng.integers(size, size=rows) for name, size in (("quarter", 4), ("year", 10), ("state", 51))}
    ability = rng.standard_normal(rows)
    d = cells["quarter"] * np.cos(cells["state"]) / 4 + ability + 2 * rng.standard_normal(rows)
    return pd.DataFrame({"y": 0.5 * d + ability, "d": d} | {name: pd.Categorical(x) for name, x in cells.items()})


def matched_panel() -> pd.DataFrame:
    frame, rng = cross_section(10**6, 3), np.random.default_rng(8)
    for name, size in (("worker", 50_000), ("firm", 500)):
        frame[name] = rng.integers(size, size=len(frame))
        frame["y"] += rng.standard_normal(size)[frame[name]]
    return frame


def unequal_variances() -> pd.DataFrame:
    frame, rng = cross_section(10**6, 10), np.random.default_rng(8)
    frame["size"] = rng.uniform(1, 10, len(frame))
    frame["y"] = 3 + 0.5 * frame.d + rng.normal(0, np.sqrt(4 + frame["size"] ** 1.8))
    return frame


WORKLOADS = {
    "small": Workload("500 rows, 3 controls", lambda: cross_section(500, 3), names(3)),
    "tall": Workload("1 million rows, 10 controls", lambda: cross_section(10**6, 10), names(10)),
    "robust": Workload("the same, HC1", lambda: cross_section(10**6, 10), names(10), vcov="HC1"),
    "cluster": Workload("the same, 1,000 clusters", lambda: cross_section(10**6, 10), names(10), vcov="school"),
    "tall10": Workload("10 million rows, HC1", lambda: cross_section(10**7, 10), names(10), vcov="HC1"),
    "dummies": Workload(
        "329,509 rows, 180 dummy instruments", census, ("year", "state"), ("quarter", "quarter:year", "quarter:state")
    ),
    "effects": Workload(
        "1 million rows, 50,500 effects", matched_panel, names(3), vcov="worker", effects=("worker", "firm")
    ),
    "fgls": Workload("1 million rows, a0 + a1*size^a2", unequal_variances, names(10), ()),
}
