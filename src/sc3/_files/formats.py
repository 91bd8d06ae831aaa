"""Tells a file's format from its content, and refuses by name those that are not read."""

import re
from collections.abc import Iterable
from enum import Enum, auto
from itertools import islice

from sc3._errors import InputError

NO_PICKLES = "pickles are never read, since they can run code. Save plain numbers with numpy.save"
NO_COMPLEX = "its entries are complex, and only real numbers are taken"
_SAVE_AGAIN = "which is not read here. Save the array as .npy or CSV"


class Format(Enum):
    COMPRESSED = auto()
    GGUF = auto()
    MATLAB = auto()
    NPY = auto()
    PARQUET = auto()
    SAFETENSORS = auto()
    TEXT = auto()
    ZIP = auto()


COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_READ = {
    b"|".join(COMPRESSIONS): Format.COMPRESSED,
    rb"GGUF[\0-\x08]": Format.GGUF,
    rb"(?s).{124}(?:\0\x01IM|\x01\0MI)": Format.MATLAB,
    rb"\x93NUMPY": Format.NPY,
    rb"PAR1[\0-\x08\x15]": Format.PARQUET,
    rb"(?s).{4}\0\0\0\0\{": Format.SAFETENSORS,  # a JSON header's length and first character
    rb"PK\x03\x04|PK\x05\x06": Format.ZIP,
}
_REFUSED = {
    rb"\x80[\x02-\x05]": f"it is a pickle, and {NO_PICKLES}",
    rb"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    rb"\x89HDF": f"it is an HDF5 file, {_SAVE_AGAIN}",
    rb"MATLAB 7\.3": "it is a MATLAB 7.3 file, which is not read here. Save it with save -v7",
    rb"Octave-1-[LB]": "it is in Octave's binary format. Save it with save -v7",
    rb"ARROW1\0": f"it is an Arrow file, {_SAVE_AGAIN}",
    rb"\x28\xb5\x2f\xfd": "it is compressed with Zstandard. Pipe it in with zstdcat",
    rb"(?s).{257}ustar": "it is a tar archive. Unpack it first",
    rb"version https://git-lfs": "it is a Git LFS pointer. Fetch the file with git lfs pull",
}
_OTHER_TEXT = {
    r'\A\s*(?:\{\s*["}]|\[\s*[-\d[\]{"](?!.*\d\)))': "JSON",
    r"\A\s*<[?!a-zA-Z][^>]*>\s*<": "XML or HTML",
    r"(?im)^@(?:relation|attribute)\s": "ARFF",
    r"\A(?:#.*\n)*[-+\d.,]+(?:[ \t]+(?:qid|\d+):[-+\d.eE]+)+ *(?:[#\n]|[ \d:]*\Z)": "svmlight",
}
_OCTAVE = re.compile(r"(?m)^[#%] name: .*\n[#%] type: ")
_OCTAVE_FIELD = re.compile(r"[#%] (type|ndims): (.*)")


def identify(start: bytes) -> Format:
    for magic, found in _READ.items():
        if re.match(magic, start):
            return found
    for magic, reason in _REFUSED.items():
        if re.match(magic, start):
            raise InputError(reason)
    return Format.TEXT


def refuse_other_text(start: str) -> None:
    """For text that failed as a table, since no hint helps if it is in another format."""
    for pattern, name in _OTHER_TEXT.items():
        if re.search(pattern, start):
            raise InputError(f"it is {name} text, {_SAVE_AGAIN}")


def refuse_octave_text(start: str, lines: Iterable[str]) -> None:
    """Octave's text is a table with comments only if it holds one dense matrix."""
    if _OCTAVE.search(start):
        fields = (match[2] for line in lines if (match := _OCTAVE_FIELD.match(line)))
        if list(islice(fields, 2)) not in (["matrix"], ["float matrix"], ["scalar"]):
            raise InputError(
                "it is Octave text that holds more than one plain matrix, or another kind of "
                "value. Save it with save -v7"
            )


def missing_banner(lines: Iterable[str]) -> str | None:
    """The banner to add, if the first line gives the sizes of the rest, as in Matrix Market."""
    body = (line.split(maxsplit=4) for line in lines if line.strip() and line[0] != "%")
    sizes = next(body, [])
    if len(sizes) not in (2, 3) or not all(re.fullmatch("[0-9]{1,18}", size) for size in sizes):
        return None
    rows, columns, *listed = map(int, sizes)
    count, kind = 0, "array real"
    for cells in body:
        count += 1
        if listed and len(cells) in (2, 3) and all(map(_is_within, cells, (rows, columns))):
            kind = "coordinate real" if len(cells) == 3 else "coordinate pattern"
        elif listed or len(cells) != 1:
            return None
    complete = 1 < count == (listed[0] if listed else rows * columns)
    return f"%%MatrixMarket matrix {kind} general" if complete else None


def _is_within(cell: str, size: int) -> bool:
    return bool(re.fullmatch("[0-9]{1,18}", cell)) and 0 < int(cell) <= size
