"""R Markdown in, and notebooks out."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from typing import Any

_CHUNK = re.compile(r"\s*(`{3,})\s*\{(\w+)(.*)\}\s*")
_NOT_RUN = re.compile(r"\beval\s*[=:]\s*(?:F|FALSE|false)\b")
_PROSE = "#'"  # as knitr marks prose in a script
_COMMENT = "#"


def script_of(markdown: str) -> str:
    """The R chunks as a script with the same line numbers. The prose, and chunks that are not run, are comments."""
    lines, result = markdown.replace("\r\n", "\n").split("\n"), list[str]()
    while len(result) < len(lines):
        start = len(result)
        if not (chunk := _CHUNK.fullmatch(lines[start])):
            result.append(f"{_PROSE} {lines[start]}".rstrip())
            continue
        end = next((i for i in range(start + 1, len(lines)) if lines[i].strip() == chunk[1]), len(lines))
        body = lines[start + 1 : end]
        options = " ".join([chunk[3], *(line for line in body if line.startswith("#|"))])
        runs = chunk[2] in ("r", "R") and not _NOT_RUN.search(options)
        result += ["", *(line if runs else f"{_COMMENT} {line}" for line in body), ""]
    return "\n".join(result) + "\n"


@dataclass
class _Cell:
    kind: str
    lines: list[str]


def notebook(code: str, statements: set[int]) -> str:
    """A notebook of the code. `statements` are the lines at which a top-level statement starts.

    Prose becomes Markdown. A script with none is cut at its blank lines.
    """
    lines = code.splitlines()
    has_prose = any(line.startswith(_PROSE) for line in lines)
    cells = [_Cell("code", [])]
    for number, line in enumerate(lines, 1):
        kind = "markdown" if line.startswith(_PROSE) else "code" if line else cells[-1].kind
        after_gap = number > 3 and not lines[number - 2] and (number in statements or line.startswith(_COMMENT))
        if kind != cells[-1].kind or (after_gap and not has_prose):
            cells.append(_Cell(kind, []))
        cells[-1].lines.append(line.removeprefix(_PROSE).removeprefix(" ") if kind == "markdown" else line)
    written: list[dict[str, Any]] = [
        {"cell_type": cell.kind, "id": f"cell-{i}", "metadata": {}, "source": text.splitlines(keepends=True)}
        | ({"execution_count": None, "outputs": []} if cell.kind == "code" else {})
        for i, cell in enumerate(cells)
        if (text := "\n".join(cell.lines).strip("\n"))
    ]
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    document = {"cells": written, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(document, indent=1, ensure_ascii=False) + "\n"
