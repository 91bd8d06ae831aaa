"""The plot of when four devices beat one."""

from collections import defaultdict
from pathlib import Path


class Payoff:
    def __init__(self) -> None:
        self._lines: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def add(self, work: str, alone_s: float, gain: float) -> None:
        """`alone_s` is one device's time for one product."""
        self._lines[work].append((1e3 * alone_s, gain))

    def plot(self, path: Path) -> None:
        from matplotlib.figure import Figure

        if not self._lines:
            return
        figure = Figure(figsize=(8, 4.2), layout="constrained")
        axes = figure.subplots()
        for (work, line), marker in zip(self._lines.items(), "os^Dv", strict=False):
            axes.plot(*zip(*line, strict=True), marker=marker, label=work)
        axes.axhspan(0, 1, color="grey", alpha=0.15, label="One device by itself is faster")
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_ylim(0, 4)
        axes.set_xlabel("milliseconds that one device needs for one product")
        axes.set_ylabel("times as fast as one device")
        axes.set_title("SC3 on four emulated devices and gigabit links, with the matrix in place")
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left", fontsize=9)
        figure.savefig(path, dpi=100)
