"""How near fleets of real processes, which emulate devices with `rate:`, come to their limit."""

from fleets import COLUMNS, FLEETS, predict
from measure import CPU_HEADER, checked, cpu_split, duration, fleet, gaussian, race
from sheet import Sheet


def fleets(sheet: Sheet) -> None:
    for emulated in FLEETS:
        a, x = gaussian(emulated.rows, COLUMNS), gaussian(COLUMNS)
        with fleet(emulated.faults) as running:
            matrix = running.client.put(a)
            first = matrix.multiply(x).report.delay
            multiply = checked(lambda: matrix @ x, a, x)  # noqa: B023 - it is used at once
            (ours,) = race(multiply, seconds=max(8, 25 * emulated.seconds))
            sheet.row(CPU_HEADER, emulated.name, *cpu_split(running, multiply, 4))
        limit = f"the limit: {duration(emulated.seconds)}"
        sheet.goal(emulated.name, ours, limit, ours.median / emulated.seconds, emulated.target)
        sheet.note(f"{emulated.name}: the first product, with speeds unknown", duration(first))
        predicted = predict(emulated.faults, emulated.rows)
        sheet.row(
            ("Fleet", "The simulator predicts", "Measured", "Error"),
            emulated.name,
            duration(predicted),
            duration(ours.median),
            f"{predicted / ours.median - 1:+.0%}",
        )


CASES = {"fleets": fleets}
