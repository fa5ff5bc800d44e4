"""The arrays and indexes that pandas keeps, to and from `Atoms`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ivformula.port.runtime.atoms import Array, Atoms, labels


def storage(values: Atoms) -> Any:
    """The array that pandas keeps for the values."""
    data = values.data
    if values.kind == "factor":
        codes = np.where(np.isnan(data), 0, data).astype(int) - 1
        return pd.Categorical.from_codes(codes, list(values.levels), ordered=values.ordered)
    if values.kind == "logical":
        return pd.arrays.BooleanArray(data == 1, np.isnan(data)) if np.isnan(data).any() else data == 1
    if values.kind != "integer" or np.isinf(data).any():
        return data
    absent = np.isnan(data)
    return (
        pd.arrays.IntegerArray(np.nan_to_num(data).astype(np.int64), absent) if absent.any() else data.astype(np.int64)
    )


def names_in_index(index: pd.Index) -> Array | None:
    is_default = isinstance(index, pd.RangeIndex) and index.start == 0
    return None if is_default else labels(map(str, index.tolist()))


def from_array(array: Any) -> Atoms:
    if isinstance(array, pd.Categorical):
        levels = tuple(from_array(array.categories.array).text)
        codes = np.where(array.codes < 0, np.nan, array.codes + 1.0)
        return Atoms(codes, "factor", levels=levels, ordered=bool(array.ordered))
    letter = array.dtype.kind
    if letter in "mM":
        raise NotImplementedError("Dates and times are not supported in a ported script.")
    if letter in "biuf":
        kind = {"b": "logical", "f": "double"}.get(letter, "integer")
        if isinstance(array, np.ndarray | pd.arrays.NumpyExtensionArray):
            return Atoms(np.asarray(array, dtype=float), kind)
        return Atoms(array.to_numpy(dtype=float, na_value=np.nan), kind)
    items = np.asarray(array, dtype=object)
    items = np.where(pd.isna(items), np.array(None), items)
    content = pd.api.types.infer_dtype(items, skipna=True)
    if content in ("string", "empty"):
        return Atoms(items, "character")
    if content in ("boolean", "integer", "floating", "mixed-integer-float"):
        return Atoms(items.astype(float), "logical" if content == "boolean" else "double")
    raise NotImplementedError(f"Values of type {content} are not supported in a ported script.")
