"""The two runs, and the verdict on their records."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ivformula.errors import IVFormulaError, counted
from ivformula.port.runtime.atoms import Array
from ivformula.port.translator.translate import Translation

TOLERANCE = 1e-6
_ITERATIVE = 1e-3  # nlme stops its search about this near the optimum
_NOISE = 1e-9  # below this a number may be a rounding error, as the mean of residuals is


@dataclass(frozen=True)
class Entry:
    """One row of a record. A fit's values are its coefficients and then its standard errors."""

    kind: str  # "fit", "variable", "error", "passed over" or "end"
    line: int
    name: str
    values: Array


@dataclass(frozen=True)
class Verdict:
    fits: int  # of R's
    matching_fits: int
    variables: int
    matching_variables: int
    problems: tuple[str, ...]
    remarks: tuple[str, ...] = ()

    @property
    def agrees(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        head = (
            f"{'The port matches R' if self.agrees else 'The port does NOT match R'}: "
            f"{self.matching_fits:,} of {counted(self.fits, 'fit')} (coefficients and standard errors) and "
            f"{self.matching_variables:,} of {counted(self.variables, 'numeric variable')} agree."
        )
        rows = [*self.problems[:20], *[f"and {len(self.problems) - 20:,} more"] * (len(self.problems) > 20)]
        return "\n".join([head, *(f"  {row}" for row in (*rows, *self.remarks))])


def read_record(text: str) -> list[Entry]:
    rows = [row.split("\t") for row in text.split("\n") if row.count("\t") == 3]
    return [
        Entry(kind, int(line), name, np.array(values.replace("NA", "nan").split(), dtype=float))
        for kind, line, name, values in rows
    ]


def _run(command: list[str], record: Path) -> list[Entry]:
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=False
    )
    entries = read_record(record.read_text("utf-8", "replace")) if record.exists() else []
    if done.returncode and not any(entry.kind == "end" for entry in entries):
        entries.append(Entry("error", 0, " ".join(done.stderr.decode(errors="replace").split())[-300:], np.empty(0)))
    return entries


def check(script: str, translation: Translation) -> Verdict:
    """Run both in the current folder."""
    rscript = shutil.which("Rscript")
    if rscript is None:
        raise IVFormulaError("--check needs R, and `Rscript` is not on the path. The port itself does not.")
    with tempfile.TemporaryDirectory() as scratch:
        original, port, of_r, of_port = (Path(scratch, name) for name in ("script.R", "port.py", "r.tsv", "port.tsv"))
        original.write_text(script, "utf-8")
        port.write_text(translation.code, "utf-8")
        left_out = [str(omission.line) for omission in translation.omissions if not omission.stops]
        recorder = str(Path(__file__).with_name("record.R"))
        expected = _run([rscript, recorder, str(original), str(of_r), *left_out], of_r)
        found = _run([sys.executable, "-P", "-m", f"{__package__}.record", str(port), str(of_port)], of_port)
    return compare(expected, found, translation)


def _difference(expected: Array, found: Array, tolerance: float, scale: Array | float = 0.0) -> str:
    if len(expected) != len(found):
        return f"R has {counted(len(expected), 'value')} and the port {len(found):,}"
    with np.errstate(invalid="ignore"):
        room = tolerance * np.maximum(np.abs(expected), scale)
        close = np.where(np.isfinite(expected), np.abs(expected - found) <= room, expected == found)
    if len(wrong := np.flatnonzero(~close & ~(np.isnan(expected) & np.isnan(found)))):
        return f"value {wrong[0] + 1:,} is {expected[wrong[0]]:.10g} in R and {found[wrong[0]]:.10g} in the port"
    return ""


def _fit_problem(expected: Entry | None, found: Entry | None) -> str:
    if expected is None or found is None:
        return f"only {'the port' if expected is None else 'R'} fits this model"
    tolerance = _ITERATIVE if expected.name == "gls" else TOLERANCE
    (estimates, errors), (ours, our_errors) = np.array_split(expected.values, 2), np.array_split(found.values, 2)
    noise = _NOISE * np.nanmax(np.abs([0, *estimates]))
    if problem := _difference(estimates, ours, tolerance, np.fmax(errors, noise / tolerance)):
        return f"coefficients: {problem}"
    problem = _difference(
        errors, our_errors, tolerance, np.where(errors < _NOISE * np.abs(estimates), noise / tolerance, 0)
    )
    return problem and f"standard errors: {problem}"


def compare(expected: list[Entry], found: list[Entry], translation: Translation) -> Verdict:
    def line_in_r(line: int) -> int:
        return translation.lines.get(max((start for start in translation.lines if start <= line), default=0), 0)

    found = [replace(entry, line=line_in_r(entry.line)) for entry in found]
    passed_over = {entry.line for entry in expected if entry.kind == "passed over"}
    problems, remarks, stops = [], [], []
    for side, entries in (("R", expected), ("the port", found)):
        for entry in (entry for entry in entries if entry.kind == "error"):
            if side == "R" and entry.line in passed_over:
                remarks.append(f"line {entry.line} fails in R and is passed over: {entry.name}")
            else:
                problems.append(f"line {entry.line}: {side} stops: {entry.name}")
                stops.append(entry.line)
    fits = [[entry for entry in entries if entry.kind == "fit"] for entries in (expected, found)]
    left_out = {omission.line for omission in translation.omissions if not omission.stops}
    left_out -= {entry.line for entry in fits[1]}
    fits[0] = [entry for entry in fits[0] if entry.line not in left_out]
    if not any(entry.kind == "end" for entry in expected) and not any(entry.kind == "error" for entry in expected):
        problems.append("the script quits R before its end")
        stops.append(max((entry.line for entry in expected), default=0))
    matching = 0
    for line in sorted({entry.line for side in fits for entry in side}):
        for pair in zip_longest(*([entry for entry in side if entry.line == line] for side in fits)):
            problem = _fit_problem(*pair)
            matching += not problem
            if problem and line < min(stops, default=line + 1):
                problems.append(f"line {line}, {(pair[0] or pair[1]).name}(): {problem}")
    ours = {entry.name: entry.values for entry in found if entry.kind == "variable"}
    variables = [
        entry for entry in expected if entry.kind == "variable" and entry.name in translation.names and not stops
    ]
    tolerance = _ITERATIVE if any(entry.name == "gls" for entry in fits[0]) else TOLERANCE
    differences = []
    for entry in variables:
        size = np.abs(entry.values[np.isfinite(entry.values)])
        scale = max(float(np.median(size)) if len(size) > 30 else 0, _NOISE / tolerance / 10)
        if problem := _difference(entry.values, ours.get(translation.names[entry.name], np.empty(0)), tolerance, scale):
            differences.append(f"variable {entry.name}: {problem}")
    return Verdict(
        len(fits[0]),
        matching,
        len(variables),
        len(variables) - len(differences),
        (*problems, *differences),
        tuple(remarks),
    )
