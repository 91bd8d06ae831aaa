"""The plot of whole jobs' times against the number of devices."""

from collections import defaultdict
from pathlib import Path

_COLOURS = {"SC3": "#0072b2", "Ray": "#d55e00"}


class Scaling:
    def __init__(self) -> None:
        self._alone: dict[str, float] = {}
        # By job, by system and whether two nodes are bad, and by devices: the job's and put's time.
        self._lines: dict[str, dict[tuple[str, bool], dict[int, tuple[float, float]]]]
        self._lines = defaultdict(lambda: defaultdict(dict))

    def alone(self, job: str, seconds: float) -> None:
        self._alone[job] = seconds

    def add(self, job: str, system: str, bad: bool, devices: int, run: float, put: float) -> None:
        self._lines[job][system, bad][devices] = run, put

    def plot(self, path: Path) -> None:
        from matplotlib.figure import Figure

        if not self._lines:
            return
        figure = Figure(figsize=(12, 7), layout="constrained")
        columns = figure.subplots(2, len(self._lines), sharex=True, squeeze=False).T
        for (job, lines), panels in zip(self._lines.items(), columns, strict=True):
            for counted, axes in enumerate(panels):
                axes.axhline(self._alone[job], color="grey", label="One device by itself")
                for (system, bad), line in lines.items():
                    axes.plot(
                        list(line),
                        [run + counted * put for run, put in line.values()],
                        "x--" if bad else "o-",
                        color=_COLOURS[system],
                        label=f"{system}, {'a straggler and a bit-flipper' if bad else 'healthy'}",
                    )
                axes.set_xscale("log", base=2)
                ticks = sorted({devices for line in lines.values() for devices in line})
                axes.set_xticks(ticks, map(str, ticks))
                axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
                axes.grid(alpha=0.3)
            panels[0].set_title(job, size=10)
            panels[1].set_xlabel("devices")
        columns[0, 0].set_ylabel("seconds, with the matrix already in place")
        columns[0, 1].set_ylabel("seconds, with the one-off put")
        handles = columns[0, 0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=5, fontsize=9)
        figure.suptitle(
            "Whole jobs on emulated Raspberry Pis. SC3 is behind gigabit links, and checks every "
            "answer. Ray is on loopback, and checks none.",
            size=11,
        )
        figure.savefig(path, dpi=100)
