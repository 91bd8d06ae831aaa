import re

import pytest

from sc3._errors import InputError
from sc3._files.hints import Hints
from sc3._files.operands import as_matrix
from sc3._files.reading import read


@pytest.fixture
def load(tmp_path):
    """Read text or bytes as a file, with hints as the flag would give them."""

    def load(content, *hints, **options):
        path = tmp_path / "data"
        path.unlink(missing_ok=True)  # ext4 flushes a file that is overwritten, which is slow
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(str(path), Hints.parse("--read", hints), **options)

    return load


@pytest.fixture
def readings(load):
    """Each matrix that a user reaches by adding the hints that refusals print, by those hints."""

    def readings(content, *hints):
        try:
            return {hints: as_matrix(load(content, *hints), lambda note: None).tolist()}
        except InputError as refusal:
            offered = [h for h in re.findall(r"--read (\S+)", str(refusal)) if h not in hints]
        found = {}
        for hint in offered if len(hints) < 5 else ():
            found |= readings(content, *hints, hint)
        return found

    return readings
