"""`ivformula FORMULA --data FILE`."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from ivformula import dataset_names, fit, load_dataset


def main(words: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="ivformula")
    parser.add_argument("formula")
    parser.add_argument("--data", required=True)
    given = parser.parse_args(words)
    print(fit(given.formula, load_dataset(given.data) if given.data in dataset_names() else given.data).summary())
    return 0
