"""The sweep's results, as tables and as a plot."""

from collections import defaultdict
from pathlib import Path

from measure import duration


class Sweeps:
    def __init__(self) -> None:
        # By what is varied, by series and by value: the bytes of A, X and the result, and seconds.
        self._points: dict[str, dict[str, dict[int, tuple[int, float]]]] = defaultdict(dict)

    def add(self, varied: str, series: str, value: int, nbytes: int, seconds: float) -> None:
        self._points[varied].setdefault(series, {})[value] = nbytes, seconds

    def tables(self) -> dict[tuple[str, ...], list[tuple[object, ...]]]:
        return {
            (varied, *(f"{value:,}" for value in next(iter(lines.values())))): [
                (series, *(duration(seconds) for _, seconds in line.values()))
                for series, line in lines.items()
            ]
            for varied, lines in self._points.items()
        }

    def plot(self, path: Path) -> None:
        from matplotlib import colormaps
        from matplotlib.figure import Figure

        if not self._points:
            return
        figure = Figure(figsize=(13, 8), layout="constrained")
        panels = figure.subplot_mosaic([["bytes"] * len(self._points), list(self._points)])
        everything = panels["bytes"]
        for (varied, lines), marker in zip(self._points.items(), "o^s", strict=False):
            for index, (series, line) in enumerate(lines.items()):
                nbytes, seconds = zip(*line.values(), strict=True)
                style = {"marker": marker, "markersize": 4, "color": colormaps["tab20"](index)}
                panels[varied].loglog(list(line), seconds, label=series, linewidth=1, **style)
                everything.loglog(nbytes, seconds, linestyle="", **style)
            panels[varied].set(xlabel=varied, ylabel="delay (s)")
            panels[varied].legend(fontsize=7, ncols=1 + len(lines) // 6)
        for rate, dashes in ((1, ":"), (10, "--")):
            line = [2.5e5, 3e8], [2.5e5 / rate / 1e9, 3e8 / rate / 1e9]
            everything.loglog(*line, dashes, color="grey", linewidth=1, label=f"{rate} GB/s")
        everything.set(xlabel="bytes of A, X and the result", ylabel="delay (s)", ylim=(1e-3, None))
        everything.set_title("Every point of the three sweeps below", size=10)
        everything.legend()
        figure.savefig(path, dpi=90)
