"""When offloading beats computing locally, on emulated devices and links."""

from functools import partial

from faults.network import Network
from measure import checked, fleet, gaussian, race, vectors
from sheet import Sheet

SLOWNESS, DEVICES = 20, 4
SIZES, BATCHES = (512, 1024, 2048, 4096, 8192), (1, 8, 64)


def links(sheet: Sheet) -> None:
    """The baseline is one of the devices running NumPy by itself. Each service is behind a link of
    its own, over TLS; the master and the verifier run at this machine's full speed."""
    for rate, label in (("100mbit", "100 Mbit/s"), ("1gbit", "1 Gbit/s")):
        header = (f"Speed-up at {label}", *(f"batch {batch}" for batch in BATCHES))
        with (
            Network(rate, loss=0) as network,
            fleet([f"slow:{SLOWNESS}"] * DEVICES, tls=True, prepare=network.attach) as running,
        ):
            for size in SIZES:
                a, gains = gaussian(size, size), []
                matrix = running.client.put(a, "a")
                for batch in BATCHES:
                    x = vectors(size, batch)
                    multiply = checked(partial(matrix.__matmul__, x), a, x)
                    (ours,) = race(multiply, seconds=5)
                    (numpy,) = race(partial(a.__matmul__, x), seconds=0.3)
                    gains.append(f"{SLOWNESS * numpy.median / ours.median:.2f}")
                sheet.row(header, f"{size}²", *gains)


CASES = {"links": links}
