"""Time ivformula beside the peers that are installed, and check that their answers agree.

    python benchmarks/run.py [WORKLOAD ...] [--chart FILE]

Each package runs in a process of its own. The time is the least of three or more fits. The memory is
the most that Python and numpy allocate during one further fit, the data apart.
"""

from __future__ import annotations

import argparse
import importlib.util
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

from engines import PEERS, PYTHON_ENGINES, plus
from workloads import WORKLOADS

Result = dict[str, Any]
NOT_INSTALLED = 3
AGREEMENT = 1e-4  # in standard errors
# Without these, glibc returns freed memory to the system, and page faults weigh on whoever allocates most.
REUSE_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(10**12)}


def time_here(engine: str, name: str) -> Result:
    warnings.simplefilter("ignore")
    fit, work = PYTHON_ENGINES[engine], WORKLOADS[name]
    frame, seconds = work.simulate(), list[float]()
    while len(seconds) < 3 or sum(seconds[1:]) < 2:
        start = time.perf_counter()
        estimate, error = fit(work, frame)
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    fit(work, frame)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    return {"seconds": min(seconds), "megabytes": megabytes, "estimate": estimate, "error": error}


def time_apart(engine: str, name: str, folder: Path) -> Result | None:
    """None if the package is not installed."""
    work = WORKLOADS[name]
    if engine in PYTHON_ENGINES:
        if importlib.util.find_spec(engine) is None:
            return None
        command = [sys.executable, __file__, name, "--only", engine]
    else:
        if shutil.which("Rscript") is None:
            return None
        file = folder / f"{name}.csv"
        if not file.exists():
            work.simulate().to_csv(file, index=False)
        model = plus(work.controls), plus(work.instruments), work.vcov, plus(work.effects) or "none"
        command = ["Rscript", str(Path(__file__).with_name("peers.R")), engine, str(file), *model]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=os.environ | REUSE_MEMORY)
    if done.returncode == NOT_INSTALLED:
        return None
    done.check_returncode()
    result: Result = json.loads(done.stdout.splitlines()[-1])
    return result


def agrees(result: Result, ours: Result) -> bool:
    return all(math.isclose(result[key], ours[key], abs_tol=AGREEMENT * ours["error"]) for key in ("estimate", "error"))


def figures(result: Result, ours: Result) -> str:
    memory = "" if result["megabytes"] is None else f"{result['megabytes']:.1f}"
    answer = f"{result['estimate']:.7f} ({result['error']:.7f}){'' if agrees(result, ours) else '  DISAGREES'}"
    return f"{1000 * result['seconds']:10.1f}{result['seconds'] / ours['seconds']:8.1f}{memory:>8}  {answer}"


def draw(results: dict[str, dict[str, Result]], file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, 0.45 * len(results) + 1.3), layout="constrained")
    axes = figure.subplots()
    for engine, marker in zip(("ivformula", *PEERS), "osD^vP", strict=True):
        points = [(row[engine]["seconds"], i) for i, row in enumerate(results.values()) if engine in row]
        if points:
            ours = engine == "ivformula"
            axes.scatter(
                *zip(*points, strict=True), s=90 if ours else 45, marker=marker, alpha=1 if ours else 0.75, label=engine
            )
    axes.set_yticks(range(len(results)), [WORKLOADS[name].description for name in results])
    axes.set(
        xscale="log",
        xlabel="Seconds from data frame to standard errors",
        ylim=(len(results) - 0.5, -0.5),
        axisbelow=True,
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=6, frameon=False)
    figure.savefig(file, dpi=120)


def main() -> int:
    parser = argparse.ArgumentParser(description="Time ivformula beside its peers.")
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS), help=", ".join(WORKLOADS))
    parser.add_argument("--chart", type=Path, help="draw the times in this file")
    parser.add_argument("--only", choices=PYTHON_ENGINES, help="time one package in this process, and print JSON")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"no such workload: {', '.join(unknown)}")
    if options.only:
        print(json.dumps(time_here(options.only, options.workloads[0])))
        return 0
    results: dict[str, dict[str, Result]] = {}
    print(f"{'workload':9}{'package':13}{'ms':>10}{'ratio':>8}{'MB':>8}  answer")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.workloads:
            for engine in ("ivformula", *(peer for peer, able in PEERS.items() if name in able)):
                if (result := time_apart(engine, name, Path(folder))) is not None:
                    ours = results.setdefault(name, {engine: result})["ivformula"]
                    results[name][engine] = result
                    print(f"{name:9}{engine:13}{figures(result, ours)}", flush=True)
    if options.chart:
        draw(results, options.chart)
    return int(not all(agrees(result, row["ivformula"]) for row in results.values() for result in row.values()))


if __name__ == "__main__":
    sys.exit(main())
