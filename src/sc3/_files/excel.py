"""Reads a sheet of an .xlsx workbook, by the same rules as any other table."""

import csv
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from sc3._errors import InputError
from sc3._files.hints import Hints
from sc3._files.loaded import Loaded, check_size, choose, damage, require
from sc3._files.source import scratch_file
from sc3._files.table import read_table


def read_xlsx(path: Path, key: str | None, hints: Hints, modulus: int | None) -> Loaded:
    openpyxl = require("openpyxl", "an .xlsx file", "excel")
    with (
        damage(".xlsx data"),
        warnings.catch_warnings(action="ignore"),  # about styles and extensions
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as values,
        closing(openpyxl.load_workbook(file, read_only=True)) as formulas,
    ):
        for sheet in (*values.worksheets, *formulas.worksheets):
            sheet.reset_dimensions()  # some programs state them wrongly
        filled = [s.title for s in formulas if any(v is not None for row in s.values for v in row)]
        name = choose(filled, key)
        rows = list(_rows(values[name], formulas[name]))
    width = max(map(len, rows))
    check_size((len(rows), width), 8)
    with scratch_file() as copy:
        with copy.open("w", encoding="utf-8", newline="") as text:
            padded = (row + [""] * (width - len(row)) for row in rows)
            csv.writer(text, delimiter="\t").writerows(padded)
        hints = replace(hints, delimiter="\t", encoding="utf-8")
        return read_table(copy, hints, modulus, expect_commas=False)


def _rows(values: Any, formulas: Any) -> Iterator[list[str]]:
    """Each row's cells as text on one line, so that line numbers are the sheet's row numbers."""
    blank = 0
    for row, written in zip(values.rows, formulas.rows, strict=True):
        for cell, source in zip(row, written, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"the formula in cell {source.coordinate} has no stored value. "
                    "Open the workbook in a spreadsheet program and save it"
                )
        cells = ["" if cell.value is None else " ".join(str(cell.value).split()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:  # rows that are only formatted do not lengthen the table
            yield from [[]] * blank
            yield cells
        blank = 0 if cells else blank + 1
