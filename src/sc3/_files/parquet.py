"""Reads the columns of a Parquet file as a matrix."""

from pathlib import Path

import numpy as np

from sc3._files.cells import is_label, quote
from sc3._files.hints import Hints, among, spans
from sc3._files.loaded import Ambiguity, Loaded, check_size, damage, require
from sc3._files.patterns import names_an_index


def read_parquet(path: Path, hints: Hints) -> Loaded:
    parquet = require("pyarrow.parquet", "a Parquet file", "parquet")
    types = require("pyarrow.types", "a Parquet file", "parquet")
    with damage("Parquet data"), path.open("rb") as file:
        reader = parquet.ParquetFile(file)
        check_size((reader.metadata.num_rows, reader.metadata.num_columns), 8)
        table = reader.read()
        declared = (table.schema.pandas_metadata or {}).get("index_columns", [])
    if hints.skip_line or not table.num_rows:
        raise hints.refusal("it has no lines to skip" if hints.skip_line else "it holds no numbers")
    names, columns = dict(enumerate(table.column_names, 1)), dict(enumerate(table.columns, 1))
    kinds = (types.is_integer, types.is_floating, types.is_boolean)
    numeric = [n for n in names if any(kind(columns[n].type) for kind in kinds)]
    labelled = all(is_label(str(cell)) for cell in columns[1][:100].to_pylist())
    index = [n for n in names if names[n] in declared and hints.index is not False]
    # pandas stores the row numbers of a shuffled frame too, and they say nothing of column 1.
    named = any(not names[n].startswith("__index_level_") for n in index)
    if not named and 1 not in index and (labelled if hints.index is None else hints.index):
        index.insert(0, 1)
    kept = [n for n in names if n not in index and not among(n, hints.skip_column)]
    if not set(kept) & set(numeric):
        raise hints.refusal("it has no column of integers, floats or booleans")
    if others := [n for n in kept if n not in numeric]:
        problem = f"column {quote(names[others[0]])} holds {columns[others[0]].type}"
        raise hints.refusal(problem, (spans("skip-column", others), "to leave out all like it"))
    if not hints.empty and (gaps := [names[n] for n in kept if columns[n].null_count]):
        problem = f"column {quote(gaps[0])} has empty cells"
        raise hints.refusal(problem, ("empty=0", "to read them as zero"))

    arrays = [columns[n].fill_null(False if columns[n].type == "bool" else 0) for n in kept]
    arrays = [array.to_numpy() for array in arrays]
    matrix = np.stack(arrays, axis=1, dtype=np.float64 if hints.numbers else None)
    if matrix.dtype.kind == "f" and not hints.numbers:
        for array in (array for array in arrays if array.dtype.kind in "iu"):
            if wide := [v for v in array[abs(array * 1.0) >= 2**53].tolist() if float(v) != v]:
                problem = f"{wide[0]} would be rounded, since other columns have floats"
                raise hints.refusal(problem, ("numbers=float", "to round it"))
    notes = [f"skipped column {n} (index), named {quote(names[n])}" for n in index]
    loaded = Loaded(matrix, notes, table=True)
    if hints.index is None and kept[0] == 1 < len(kept) and not named and names_an_index(names[1]):
        problem = f"column 1, {quote(names[1])}, could be data or an index"
        choices = [("index=yes", "to skip it"), ("index=no", "to keep it")]
        loaded.ambiguities.append(Ambiguity("columns", problem, choices, "column 1 (index)"))
    return loaded
