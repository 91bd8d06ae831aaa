"""Writing a small file so that a crash or a power cut leaves either the old one or the new."""

import os
from pathlib import Path


def write(path: Path, data: bytes) -> None:
    """Only its owner can read it. The caller must be the only writer of this path."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with open(partial, "xb", opener=lambda at, flags: os.open(at, flags, 0o600)) as file:
            file.write(data)
            file.flush()
            os.fsync(file)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    for folder in path.parent, path.parent.parent:  # the file's folder may be new too
        if os.access(folder, os.R_OK | os.W_OK):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
