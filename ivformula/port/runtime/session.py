"""What R keeps for a whole session."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Session:
    attached: list[Any] = field(default_factory=list)  # the latest first
    digits: int = 7
    scipen: int = 0
    has_time_series: bool = False
    generator: Any = None


SESSION = Session()
