"""Fit Parquet files several times larger than the memory of the Dask workers, and report the peak memory.

python benchmarks/beyond_memory.py [--partitions 160] [--limit 600MB]
"""

from __future__ import annotations

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
from distributed import Client, LocalCluster
from workloads import cross_section, names

from ivformula import ivreg

ROWS = 250_000  # in a partition


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def write_partition(seed: int, folder: Path) -> None:
    cross_section(ROWS, 10, seed).to_parquet(folder / f"{seed:05}.parquet", compression=None, use_dictionary=False)


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit more data than the workers can hold.")
    parser.add_argument("--partitions", type=int, default=160)
    parser.add_argument("--limit", default="600MB", help="of each of two workers")
    options = parser.parse_args()
    workers = LocalCluster(
        n_workers=2, threads_per_worker=1, memory_limit=options.limit, host="127.0.0.1", dashboard_address=None
    )
    with tempfile.TemporaryDirectory() as folder, workers, Client(workers) as client:
        client.gather(client.map(write_partition, range(options.partitions), folder=Path(folder)))
        size = sum(file.stat().st_size for file in Path(folder).iterdir())
        start = time.perf_counter()
        fit = ivreg(
            f"y ~ {' + '.join(names(10))} + [d ~ z1 + z2 + z3]", dd.read_parquet(folder), vcov="cluster(school)"
        )
        seconds = time.perf_counter() - start
        peaks = ", ".join(f"{peak:.0f}" for peak in client.run(peak_megabytes).values())
    print(f"{fit.nobs:,} rows, {size / 1e9:.1f} GB, two workers limited to {options.limit} each: {seconds:.0f} s")
    print(f"peak memory in MB: workers {peaks}; client {peak_megabytes():.0f}")
    print(f"d = {fit.params['d']:.5f} ({fit.bse['d']:.5f}); the truth is 0.5")


if __name__ == "__main__":
    main()
