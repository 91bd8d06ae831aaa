"""A study as JSON, as CSV, or as a table with a legend."""

import csv
import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from sc3._simulator.study import BASELINES, Study, estimate

_COUNTS = ("packets", "checks", "wrong", "dismissed", "busy")
_COLUMNS = ("delay", "margin", "unfinished", *_COUNTS)

_POLICY_MEANINGS = {
    "salvage": "SC3's default. It finds the wrong packets and keeps the rest.",
    "sc3": "The paper's algorithm. It drops a worker that fails a light check, and otherwise "
    "does as salvage does.",
    "hw-only": "It drops a worker that fails the heavyweight (full) check.",
    "c3p": "The paper's scheduling with no checks, so its answer may be wrong.",
}
_BASELINE_MEANINGS = {
    "limit": "Every correct packet is kept, and no worker is ever idle.",
    "honest-only": "The same, but the liars are left out from the start.",
    "uncoded": "The workers that join first split the rows equally, with no spare work and no "
    "checks.",
    "theorem-8": "The paper's upper bound for sc3, which does not always hold.",
}
_COLUMN_MEANINGS = {
    "delay": "The seconds that one product takes.",
    "± 95%": "Half the width of the delay's 95% confidence interval.",
    "packets": "The results that reached the master, right or wrong.",
    "checks": "The checks that were run.",
    "wrong": "The wrong packets that were accepted.",
    "dismissed": "The workers that the policy dropped.",
    "busy": "The part of their time that the workers spent computing.",
}
_UNFINISHED_MEANING = "The trials that ran out of usable workers, or were given up as too long."


def summarise(study: Study) -> dict[str, dict[str, float]]:
    """By policy or baseline, then by column. A figure that does not exist is not finite."""
    rows = {}
    for name, delays in study.delays.items():
        mean, margin = estimate(delays)
        rows[name] = {"delay": mean, "margin": margin, "unfinished": delays.count(math.inf)}
    for policy, outcomes in study.outcomes.items():
        for column in _COUNTS:
            rows[policy.value][column] = statistics.fmean(getattr(o, column) for o in outcomes)
    return rows


def as_json(study: Study) -> dict[str, Any]:
    document: dict[str, Any] = {"delay": {}, "baselines": {}}
    for name, row in summarise(study).items():
        for column, value in row.items():
            key = "baselines" if column == "delay" and name in BASELINES else column
            document.setdefault(key, {})[name] = value if math.isfinite(value) else None
    return document


def write_study(study: Study, file: TextIO) -> None:
    lines: list[list[str | float]] = [
        [name, *(row.get(column, math.nan) for column in _COLUMNS)]
        for name, row in summarise(study).items()
    ]
    write_csv(("name", *_COLUMNS), lines, file)


def write_csv(header: Sequence[str], rows: Iterable[Sequence[str | float]], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(cell if isinstance(cell, str) else _text(cell, ".8g") for cell in row)


def as_table(study: Study) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(no_wrap=True)
    for column in ("delay", "± 95%", *_COUNTS):
        table.add_column(column, justify="right", overflow="fold")
    for name, row in _table_rows(study).items():
        cells = [_rounded(row["delay"], 4), _rounded(row["margin"], 2)]
        if row["unfinished"]:
            cells = ["unfinished", f"{row['unfinished']} of {len(study.delays[name])}"]
        if name not in BASELINES:
            styles = (".0f", ".0f", ".1f", ".1f", ".1%")
            cells += map(format, map(row.get, _COUNTS), styles)
        table.add_row(name, *cells, end_section=name == list(study.outcomes)[-1])
    return table


def legend(study: Study) -> Group:
    """Explains the rows and columns that `as_table` shows for this study, and no others."""
    rows = _table_rows(study)
    columns = dict(_COLUMN_MEANINGS)
    if any(row["unfinished"] for row in rows.values()):
        columns["unfinished"] = _UNFINISHED_MEANING
    sections = {
        "Policies say what the master does about a wrong packet (a piece of the work):": {
            name: _POLICY_MEANINGS[name] for name in rows if name not in BASELINES
        },
        "Baselines are delays to compare them with:": {
            name: _BASELINE_MEANINGS[name] for name in rows if name in BASELINES
        },
        "Columns give the mean over the trials:": columns,
    }
    width = max(len(name) for meanings in sections.values() for name in meanings)
    parts: list[Text | Table] = []
    for heading, meanings in sections.items():
        grid = Table.grid(padding=(0, 2))
        grid.add_column(min_width=width, no_wrap=True)
        grid.add_column(overflow="fold")
        for name, meaning in meanings.items():
            grid.add_row(name, meaning)
        parts += Text(), Text(heading, style="bold"), grid
    return Group(*parts)


def _table_rows(study: Study) -> dict[str, dict[str, float]]:
    """Leaves out a bound that does not cover this fleet."""
    return {name: row for name, row in summarise(study).items() if not math.isnan(row["delay"])}


def _rounded(value: float, digits: int) -> str:
    """At least this many significant digits, with no exponent."""
    leading = math.floor(math.log10(value)) + 1 if 0 < value < math.inf else digits
    return _text(value, f".{max(0, digits - leading)}f")


def _text(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else ""
