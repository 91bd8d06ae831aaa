"""Tells a file's format from its content, and refuses by name those that are not read."""

import re
from collections.abc import Iterable
from itertools import islice

from sc3._errors import InputError

NO_PICKLES = "pickles are never read, since they can run code. Save plain numbers with numpy.save"
_SAVE_AGAIN = "which is not read here. Save the array as .npy or CSV"

COMPRESSIONS = ("gzip", "bz2", "lzma")
"""These formats have the names of the modules that unpack them."""
_READ = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY&SY": "bz2",
    rb"\xfd7zXZ\0": "lzma",
    rb"GGUF[\0-\x08]": "gguf",
    rb"(?s).{124}(?:\0\x01IM|\x01\0MI)": "matlab",
    rb"\x93NUMPY": "npy",
    rb"PAR1[\0-\x08\x15]": "parquet",
    rb"(?s).{4}\0\0\0\0\{": "safetensors",  # a JSON header's length and first character
    rb"PK\x03\x04|PK\x05\x06": "zip",
}
_REFUSED = {
    rb"\x80[\x02-\x05]": f"a pickle, and {NO_PICKLES}",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    rb"\x89HDF": f"an HDF5 file, {_SAVE_AGAIN}",
    rb"MATLAB 7\.3": "a MATLAB 7.3 file, which is not read here. Save it with save -v7",
    rb"Octave-1-[LB]": "in Octave's binary format. Save it with save -v7",
    rb"ARROW1\0": f"an Arrow file, {_SAVE_AGAIN}",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Pipe it in with zstdcat",
    rb"(?s).{257}ustar": "a tar archive. Unpack it first",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull",
}
_OTHER_TEXT = {
    r'\A\s*(?:\{\s*["}]|\[\s*[-\d[\]{"](?!.*\d\)))': "JSON",
    r"\A\s*<[?!a-zA-Z][^>]*>\s*<": "XML or HTML",
    r"(?im)^@(?:relation|attribute)\s": "ARFF",
    r"\A(?:#.*\n)*[-+\d.,]+(?:[ \t]+(?:qid|\d+):[-+\d.eE]+)+ *(?:[#\n]|[ \d:]*\Z)": "svmlight",
}


def identify(start: bytes) -> str:
    for magic, name in _READ.items():
        if re.match(magic, start):
            return name
    for magic, what in _REFUSED.items():
        if re.match(magic, start):
            raise InputError(f"it is {what}")
    return "text"


def refuse_other_text(start: str) -> None:
    """For text that failed as a table, since no hint helps if it is in another format."""
    for pattern, name in _OTHER_TEXT.items():
        if re.search(pattern, start):
            raise InputError(f"it is {name} text, {_SAVE_AGAIN}")


def refuse_octave_text(start: str, lines: Iterable[str]) -> None:
    """Octave's text is a table with comments only if it holds one dense matrix."""
    if re.search(r"(?m)^[#%] name: .*\n[#%] type: ", start):
        fields = "".join(islice((t[2:] for t in lines if re.match("[#%] (type|ndims): ", t)), 2))
        if not re.fullmatch(r"type: (float )?(matrix|scalar)\n", fields):
            raise InputError("it is Octave text, and not one plain matrix. Save it with save -v7")
