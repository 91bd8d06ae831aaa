"""The results, as Markdown tables and as a plot."""

import os
import platform
from dataclasses import dataclass
from pathlib import Path

import threadpoolctl
from measure import Timing
from payoff import Payoff
from scaling import Scaling
from sweeps import Sweeps

from sc3._core import kernel


@dataclass(frozen=True)
class Goal:
    work: str
    ours: str
    against: str
    ratio: float
    target: float
    at_least: bool = False
    """Whether the ratio should be above the target, and not below it."""

    @property
    def miss(self) -> float:
        """Up to 1, the target is met."""
        return self.target / self.ratio if self.at_least else self.ratio / self.target

    @property
    def bound(self) -> str:
        return f"{'≥' if self.at_least else '≤'} {self.target:g}"


class Sheet:
    def __init__(self) -> None:
        self._goals: list[Goal] = []
        self._tables: dict[tuple[str, ...], list[tuple[object, ...]]] = {}
        self.sweeps = Sweeps()
        self.scaling = Scaling()
        self.payoff = Payoff()

    def goal(self, work: str, ours: object, against: str, ratio: float, target: float) -> None:
        self._goals.append(Goal(work, str(ours), against, ratio, target))

    def gain(self, work: str, ours: object, against: str, ratio: float, target: float) -> None:
        self._goals.append(Goal(work, str(ours), against, ratio, target, at_least=True))

    def versus(self, work: str, ours: Timing, peer: str, theirs: Timing, target: float) -> None:
        self.goal(work, ours, f"{peer}: {theirs}", ours.median / theirs.median, target)

    def note(self, work: str, figure: object) -> None:
        self.row(("With no target", "Measured"), work, figure)

    def row(self, header: tuple[str, ...], *cells: object) -> None:
        self._tables.setdefault(header, []).append(cells)

    def markdown(self) -> str:
        goals = [
            (g.work, g.ours, g.against, f"{g.ratio:#.3g}", g.bound, _verdict(g))
            for g in self._goals
        ]
        tables = {("Work", "SC3", "Against", "Ratio", "Target", "Met"): goals, **self._tables}
        tables |= self.sweeps.tables()
        parts = [_table(header, rows) for header, rows in tables.items() if rows]
        opening = f"{_hardware()}. Times are the median (and p99).\n"
        return "\n".join([opening, *parts])

    def plot(self, path: Path) -> None:
        from matplotlib.figure import Figure

        goals = self._goals[::-1]
        figure = Figure(figsize=(10, 0.9 + 0.3 * len(goals)), layout="constrained")
        axes, places = figure.subplots(), range(len(goals))
        colours = ["#2a7f62" if g.miss <= 1 else "#c2432f" for g in goals]
        bars = axes.barh(places, [g.miss for g in goals], color=colours, height=0.65)
        axes.bar_label(bars, [f"{g.ratio:#.3g} ({g.bound})" for g in goals], padding=3, size=8)
        labels = [f"{g.work} ÷ {g.against.partition(':')[0]}" for g in goals]
        axes.set_yticks(places, labels, size=8)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set_xlabel("distance from the target, as a factor (left of the line meets it)")
        axes.margins(x=0.18, y=0.01)
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(path, dpi=100)


def _verdict(goal: Goal) -> str:
    return "yes" if goal.miss <= 1 else "**no**"


def _table(header: tuple[str, ...], rows: list) -> str:
    lines = [header, ("---",) * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def _hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    cpu = next(models, platform.machine())
    blas = ", ".join(
        f"{pool['internal_api']} {pool['version']} with its {pool.get('architecture')} kernel"
        for pool in threadpoolctl.threadpool_info()
        if pool["user_api"] == "blas"
    )
    return (
        f"{os.cpu_count()} cores of {cpu}, Python {platform.python_version()}, "
        f"SC3's {kernel.NAME} kernel, {blas}"
    )
