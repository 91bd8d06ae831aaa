"""What a service's process really uses, as Linux reports it."""

import contextlib
import threading
from pathlib import Path


def status_bytes(service, field):
    """A figure of /proc/PID/status."""
    text = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(text.partition(f"{field}:")[2].split()[0]) * 1024


def written_bytes(service):
    """What it has written to disk."""
    text = Path(f"/proc/{service.process.pid}/io").read_text()
    return int(text.partition("\nwrite_bytes:")[2].split()[0])


def peak_bytes(service):
    """The most that it has had resident since it started, or since `reset_peak`."""
    return status_bytes(service, "VmHWM")


def reset_peak(service):
    """Returns what it has resident now."""
    Path(f"/proc/{service.process.pid}/clear_refs").write_text("5")
    return status_bytes(service, "VmRSS")


@contextlib.contextmanager
def peak_own_bytes(service):
    """The kernel's high-water mark includes mapped files, so anonymous memory is sampled."""
    peak, done = [0], threading.Event()

    def sample():
        while not done.wait(0.005):
            peak[0] = max(peak[0], status_bytes(service, "RssAnon"))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield peak
    finally:
        done.set()
        sampler.join()
