"""Reads the columns of a Parquet file as a matrix."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._errors import InputError
from sc3._files import series
from sc3._files.cells import is_number, quote
from sc3._files.extras import require
from sc3._files.hints import Hints, spans
from sc3._files.loaded import Doubt, Loaded, check_size
from sc3._files.source import damage


def read_parquet(path: Path, hints: Hints) -> Loaded:
    parquet = require("pyarrow.parquet", "a Parquet file", "parquet")
    types = require("pyarrow.types", "a Parquet file", "parquet")
    if hints.skip_line:
        raise InputError("a Parquet file has no lines, so leave out skip-line")
    with damage("Parquet data"), path.open("rb") as file:
        reader = parquet.ParquetFile(file)
        check_size((reader.metadata.num_rows, reader.metadata.num_columns), 8)
        table = reader.read()
        declared = (table.schema.pandas_metadata or {}).get("index_columns", [])
    names = dict(enumerate(table.column_names, 1))
    columns = dict(enumerate(table.columns, 1))
    kinds = (types.is_integer, types.is_floating, types.is_boolean)
    numeric = {n for n, column in columns.items() if any(kind(column.type) for kind in kinds)}

    index = [n for n in names if names[n] in declared]
    if hints.index is False:
        index = []
    elif not index and (hints.index or (1 not in numeric and _are_labels(columns[1]))):
        index = [1]
    kept = [n for n in names if n not in index and hints.keeps_column(n)]
    if others := [n for n in kept if n not in numeric]:
        problem = f"column {quote(names[others[0]])} holds {columns[others[0]].type}"
        choices = [(spans("skip-column", others), "to leave out all such columns")]
        problem += ", and only integers, floats and booleans are taken"
        raise InputError(hints.offer(problem, choices if others != kept else []))
    if not kept or not table.num_rows:
        raise InputError("it holds no numbers")

    array = _stack([(names[n], columns[n]) for n in kept], hints)
    notes = [f"skipped column {n} (index), named {quote(names[n])}" for n in index]
    loaded = Loaded(array, notes, table=True)
    if hints.index is None and kept[0] == 1 < len(kept) and not index and series.is_key(names[1]):
        problem = f"the first column is named {quote(names[1])} and could be data or an index"
        choices = [("index=yes", "to skip it"), ("index=no", "to keep it")]
        loaded.doubts.append(Doubt("columns", problem, choices, skip="column 1 (index)"))
    return loaded


def _are_labels(column: Any) -> bool:
    """Whether it holds words or dates, and not numbers in a type that is not read."""
    first = column[:100].to_pylist()
    return not any(isinstance(cell, list | dict) or is_number(str(cell)) for cell in first)


def _stack(columns: list[tuple[str, Any]], hints: Hints) -> NDArray[Any]:
    arrays = []
    for name, column in columns:
        if column.null_count and not hints.empty:
            choice = ("empty=0", "to read them as zero")
            raise InputError(hints.offer(f"column {quote(name)} has empty cells", [choice]))
        zero = False if column.type == "bool" else 0
        arrays.append((column.fill_null(zero) if column.null_count else column).to_numpy())
    dtype = np.dtype(np.float64) if hints.numbers else np.result_type(*{a.dtype for a in arrays})
    for (name, _), array in zip(columns, arrays, strict=True):
        if dtype.kind == "f" and array.dtype.kind in "iu" and not hints.numbers:
            wide = array[np.abs(array.astype(np.float64)) >= 2**53].tolist()
            if any(float(value) != value for value in wide):
                problem = f"column {quote(name)} would be rounded to the type of the others"
                raise InputError(hints.offer(problem, [("numbers=float", "to round it")]))
    return np.stack(arrays, axis=1, dtype=dtype)
