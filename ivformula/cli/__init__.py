"""The command line: `ivformula FORMULA --data FILE`, and `ivformula port SCRIPT`."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from ivformula.cli.console import guarded


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 0, or 2 after an error."""
    words = list(sys.argv[1:] if argv is None else argv)
    return guarded(lambda: _dispatch(words))


def _dispatch(words: list[str]) -> int:
    if words[:1] == ["port"]:
        from ivformula.port import command

        return command.main(words[1:]) or 0
    from ivformula.cli import fitting

    return fitting.main(words)
