"""The command line: `ivformula FORMULA --data FILE`, and `ivformula port SCRIPT`."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from ivformula.cli import fitting
from ivformula.cli.console import guarded
from ivformula.cli.flags import with_flags


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 0, or 2 after an error."""
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["port"]:
        return guarded(lambda: _port(words[1:]))
    return guarded(lambda: fitting.main(words), with_flags)


def _port(words: list[str]) -> int:
    from ivformula.port import command

    return command.main(words) or 0
