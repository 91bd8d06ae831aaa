"""Workbooks, Parquet, MATLAB and GGUF, and the formats that are only named."""

import gzip
import io
import json
import sys
from decimal import Decimal

import gguf
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

from sc3._errors import InputError
from sc3._files.hints import Hints
from sc3._files.reading import read

VALUES = [[1.5, 0, 3], [4, 5, -6]]
FRAME = pd.DataFrame(VALUES, columns=list("abc"))


def write_workbook(path, arrays):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in arrays.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_matlab(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def write_gguf(path, arrays, kind=None):
    writer = gguf.GGUFWriter(path, "test")
    writer.add_array("sizes", [1, 2, 3])
    for name, array in arrays.items():
        writer.add_tensor(name, np.asarray(array), raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def write_parquet(path, arrays):
    pd.DataFrame(*arrays.values()).to_parquet(path)


WRITERS = {
    "openpyxl": write_workbook,
    "scipy.io": write_matlab,
    "gguf": write_gguf,
    "pyarrow.parquet": write_parquet,
}


@pytest.fixture
def saved(tmp_path):
    def saved(write, arrays, *args):
        write(tmp_path / "saved", arrays, *args)
        return (tmp_path / "saved").read_bytes()

    return saved


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize("library", WRITERS)
def test_the_content_tells_the_format(load, saved, library, compress):
    assert load(compress(saved(WRITERS[library], {"w": VALUES}))).array.tolist() == VALUES


@pytest.mark.parametrize("write", [write_workbook, write_matlab, write_gguf])
def test_one_array_of_several_is_picked_by_name(tmp_path, write):
    write(path := tmp_path / "both", {"first": [[7.0]], "second": VALUES})
    assert read(f"{path}:second", Hints()).array.tolist() == VALUES
    with pytest.raises(InputError, match=r"FILE:NAME.*'first', 'second'"):
        read(str(path), Hints())


@pytest.mark.parametrize("library", WRITERS)
def test_a_file_cut_short_is_refused(load, saved, library):
    data = saved(WRITERS[library], {"w": VALUES})
    for size in range(9, len(data) - 32, len(data) // 15):
        with pytest.raises(InputError):
            load(data[:size])


@pytest.mark.parametrize(
    ("library", "extra"), [*zip(WRITERS, ["excel", "files", "gguf", "parquet"], strict=True)]
)
def test_a_missing_library_names_its_extra(load, saved, monkeypatch, library, extra):
    data = saved(WRITERS[library], {"w": VALUES})
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf"sc3-edge\[{extra}\]"):
        load(data)


def test_a_refusal_gives_the_row_of_the_sheet(load, saved):
    data = saved(write_workbook, {"w": [["two\nlines", "b"], [], [5, 6], [7, None], [8, 9]]})
    with pytest.raises(InputError, match="line 4, column 2: the cell is empty"):
        load(data)
    assert load(data, "skip-line=4").array.tolist() == [[5, 6], [8, 9]]


def test_a_formula_that_was_never_computed_is_not_an_empty_cell(load, saved):
    with pytest.raises(InputError, match="formula in cell C1"):
        load(saved(write_workbook, {"w": [[5, 6, "=A1+B1"]]}))


@pytest.mark.parametrize(
    ("frame", "hints"),
    [
        (FRAME.set_axis([17, 4]), ()),
        (FRAME.set_axis([["p", "p"], [3, 1]]), ()),
        (FRAME.assign(k=["p", "q"])[[*"kabc"]], ()),
        (FRAME.assign(id=[17, 4])[["id", *"abc"]], ("index=yes",)),
        (FRAME.assign(k=["p", "q"], m=["r", "s"]), ("skip-column=4-5",)),
        (FRAME.assign(k=[Decimal("1.5")] * 2)[[*"kabc"]], ("skip-column=1",)),
        (FRAME.replace(0, np.nan), ("empty=0",)),
    ],
)
def test_parquet_loses_its_index_and_asks_about_the_rest(readings, frame, hints):
    assert readings(frame.to_parquet())[hints] == VALUES


def test_parquet_asks_about_an_id_beside_the_row_numbers_of_a_shuffled_frame(readings):
    frame = pd.DataFrame({"id": [11, 25, 32], "a": [1.5, 2, 3]}).iloc[[0, 2, 1]]
    assert readings(frame.to_parquet())[("index=yes",)] == [[1.5], [3], [2]]


def test_arff_is_named_even_if_its_rows_would_pass_for_a_table(load):
    with pytest.raises(InputError, match="ARFF"):
        load(b"@relation r\n@attribute a numeric\n@attribute b numeric\n@data\n1,2\n3,4\n")


def test_parquet_keeps_its_type_and_rounds_no_integer_unasked(load, readings):
    assert load(FRAME.astype(np.float32).to_parquet()).array.dtype == np.float32
    wide = pd.DataFrame({"a": [2**53 + 1]})
    assert load(wide.assign(b=True).to_parquet()).array.tolist() == [[2**53 + 1, 1]]
    assert readings(wide.assign(b=0.5).to_parquet()) == {("numbers=float",): [[2**53, 0.5]]}


def test_matlab_classes(load, saved):
    sparse = scipy.sparse.csc_array(VALUES)
    assert load(saved(write_matlab, {"w": sparse})).array.tolist() == VALUES
    assert load(saved(write_matlab, {"w": np.int16([[3]])})).array.dtype == np.int16
    for value, cause in [("text", "class char"), ({"a": 1}, "class struct")]:
        with pytest.raises(InputError, match=cause):
            load(saved(write_matlab, {"w": value}))


def test_a_quantised_tensor_is_its_scale_times_its_integers(load, saved):
    integers = np.arange(-32, 32, dtype=np.int8).reshape(2, 32)
    scales = np.float16([[0.5], [3]])
    blocks = np.hstack([scales.view(np.uint8), integers.view(np.uint8)])
    loaded = load(saved(write_gguf, {"w": blocks}, gguf.GGMLQuantizationType.Q8_0))
    assert loaded.array.tolist() == (scales * integers).tolist()
    assert "Q8_0" in loaded.notes[0]


def test_a_damaged_count_in_gguf_ends_with_the_file(load, saved):
    data = bytearray(saved(write_gguf, {"w": VALUES}))
    data[data.index(b"sizes") + 18] = 1  # the array now claims 2**40 entries
    with pytest.raises(InputError, match="cut short"):
        load(bytes(data))


def svmlight():
    dump_svmlight_file(VALUES, [1, -1], file := io.BytesIO())
    return file.getvalue()


def octave(name, kind, body):
    return f"# name: {name}\n# type: {kind}\n# rows: 2\n# columns: 3\n{body}\n\n\n"


DENSE = octave("m", "matrix", " 1.5 0 3\n 4 5 -6")


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (json.dumps(VALUES), "JSON"),
        (json.dumps(VALUES, indent=1), "JSON"),
        (FRAME.to_json(orient="records", lines=True), "JSON"),
        (FRAME.to_html(), "HTML"),
        ("@RELATION r\n@ATTRIBUTE a REAL\n@ATTRIBUTE k {p,q}\n@DATA\n5,p\n6,q\n", "ARFF"),
        (svmlight(), "svmlight"),
        (DENSE + octave("n", "matrix", " 9 8 7\n 6 5 4"), "Octave"),
        (octave("s", "sparse matrix", "1 1 9\n2 3 8"), "Octave"),
        (octave("d", "diagonal matrix", "9\n8"), "Octave"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "MATLAB 7.3"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_another_format_is_named_and_no_hint_is_offered(load, data, name):
    with pytest.raises(InputError, match=f"it is .*{name}") as refusal:
        load(data)
    assert "--read" not in str(refusal.value)


def test_octave_text_with_one_plain_matrix_is_a_table(load):
    assert load(DENSE).array.tolist() == VALUES


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("2 3 3\n1 2 9\n2 1 8\n2 3 7\n", [[0, 9, 0], [8, 0, 7]]),
        ("2 2 2\n1 2\n2 1\n", [[0, 1], [1, 0]]),
        ("2 2\n9\n8\n7\n6\n", [[9, 7], [8, 6]]),
    ],
)
def test_matrix_market_without_a_banner_is_told_which_to_add(load, body, expected):
    with pytest.raises(InputError, match="without its banner") as refusal:
        load(body)
    banner = str(refusal.value).split("'")[1]
    assert load(f"{banner}\n{body}").array.tolist() == expected


def test_a_table_that_only_looks_like_matrix_market_is_read_with_its_hint(readings):
    assert readings("2 3 2\n1 2 9\n2 1 8") == {("header=no",): [[2, 3, 2], [1, 2, 9], [2, 1, 8]]}
