import csv
import io
import random
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from sc3._errors import InputError
from sc3._files.hints import Hints
from sc3._files.numbers import Collector
from sc3._files.operands import as_matrix

VALUES = [[1.5, -2.0, 3000.25], [4.0, 0.5, 6.0]]
CLEAN = "1.5,-2,3000.25\n4,0.5,6\n"
NAMED = "größe,b,c\n" + CLEAN

AS_SAVED = {
    "clean": CLEAN,
    "no last newline": CLEAN.strip(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end": CLEAN + "\x1a",
    **{e: NAMED.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "mark before a number": CLEAN.encode("utf-8-sig"),
    "cp1252": NAMED.encode("cp1252"),
    "cp1251": ("Отчёт\nдлина,вес1,цена\n" + CLEAN).encode("cp1251"),
    "shift-jis": ("長さ,ポ,表\n" + CLEAN).encode("shift_jis"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": "  1.5  -2   3000.25 \n  4     0.5   6\n",
    "spaces": " 1.5 , -2 , 3000.25 \n4, 0.5, 6\n",
    "spaces before commas": "1.5 ,-2 ,3000.25\n4 ,0.5 ,6\n",
    "markdown": "| a | b | c |\n|---|---|---|\n| 1.5 | -2 | 3000.25 |\n| 4 | 0.5 | 6 |\n",
    "dated and underlined": "2024-01-01\nResults\n=======\n" + NAMED,
    "comma and tab": CLEAN.replace(",", ",\t"),
    "decimal commas": "1,5;-2;3000,25\n4;0,5;6\n",
    "decimal commas and tabs": "1,5\t-2\t3000,25\n4\t0,5\t6\n",
    "decimal commas and spaces": "1,5 -2 3000,25\n4 0,5 6\n",
    "decimal commas in quotes": '"1,5",-2,"3000,25"\n4,"0,5",6\n',
    "german thousands": "1,5;-2;3.000,25\n4;0,5;6\n",
    "french thousands": "1,5;\u22122;3\u202f000,25\n4;0,5;6\n",
    "swiss thousands": "1.5;-2;3'000.25\n4;0.5;6\n",
    "english thousands": '1.5,-2,"3,000.25"\n4,0.5,6\n',
    "spellings": "15D-1,-2.,+3.00025e3\n04,.5,'6\n",
    "quotes": '"1.5","-2","3000.25"\n"4", "0.5" ,"6"\n',
    "declared": "sep=;\n1.5;-2;3000.25\n4;0.5;6\n",
    "empty rows": "\n1.5,-2,3000.25\n,,\n  \n4,0.5,6\n\n",
    "trailing delimiters": "a,b,c,\n1.5,-2,3000.25,\n4,0.5,6,\n",
    "margins": ",,,\n,a,b,c\n,1.5,-2,3000.25\n,4,0.5,6\n",
    "comments": "# a,b,c\n1.5,-2,3000.25\n% 1,2,3\n4,0.5,6\n",
    "title": "Results; 2024 | run 3\n\n" + NAMED,
    "padded title": "Results,,\n,,\n" + NAMED,
    "title with a number": "Run,7\n2024 results\n" + CLEAN,
    "title over spaces": "Table 1\nfirst name second third\n" + CLEAN.replace(",", " "),
    "units": "a,b,c\nkg,m,-\n" + CLEAN,
    "two-line name": '"length\n(m)",b,"c, ""d"""\n' + CLEAN,
    "dates as names": "2024-01-01,2024-01-02,2024-01-03\n" + CLEAN,
    "labels": 'name,a,b,c\n"Oslo, N",1.5,-2,3000.25\nNew York,4,0.5,6\n',
    "labels alone": "x 1.5 -2 3000.25\ny 4 0.5 6\n",
    "times": "t,a,b,c\n2024-01-01 10:00,1.5,-2,3000.25\n2024-01-01 11:00,4,0.5,6\n",
    "r csv": '"","V1","V2","V3"\n"1",1.5,-2,3000.25\n"2",4,0.5,6\n',
    "r table": '"V1" "V2" "V3"\n"1" 1.5 -2 3000.25\n"2" 4 0.5 6\n',
    "pandas": pd.DataFrame(VALUES).to_csv(),
    "pandas with tabs": pd.DataFrame(VALUES).to_csv(sep="\t"),
    "pandas with labels": pd.DataFrame(VALUES, index=["p", "q"]).to_csv(),
    "pandas shuffled": pd.DataFrame(VALUES, [7, 3], list("abc")).to_csv(sep=";", decimal=","),
    "pandas without an index": pd.DataFrame(VALUES).to_csv(index=False),
    "pandas with a named index": pd.DataFrame(VALUES).rename_axis("index").to_csv(),
    "pandas counting from 1": pd.DataFrame(VALUES, [1, 2]).to_csv(),
    "pandas with two indexes": pd.DataFrame(VALUES, [[1, 1], [5, 6]], list("abc")).to_csv(),
    "pandas printed": pd.DataFrame(VALUES).to_string(),
    "pandas printed with names": pd.DataFrame(VALUES, columns=list("abc")).to_string(),
    "years over labels": ",2020,2021,2022\np,1.5,-2,3000.25\nq,4,0.5,6\n",
    "r table unquoted": "V1 V2 V3\n1 1.5 -2 3000.25\n2 4 0.5 6\n",
    "pandas twice": "Unnamed: 0,a,b,c\n0,1.5,-2,3000.25\n1,4,0.5,6\n",
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_table_as_people_save_it_reads_like_a_clean_one(load, form):
    assert as_matrix(load(AS_SAVED[form]), print).tolist() == VALUES


def test_what_was_skipped_is_said(load):
    notes = "\n".join(load("Sales\n\n,a,b\n0,1,2\n# later\n1,3,4\n").notes)
    for said in ("line 1 (title): 'Sales'", "line 2 (empty row)", "line 3 (header)", "(index)"):
        assert said in notes
    assert "line 5 (comment)" in notes
    assert load(CLEAN).notes == []


@pytest.mark.parametrize(
    ("text", "cause", "hint", "expected"),
    [
        ("1,2,3\n4,5\n6,7,8", "line 2: .* has 2 cells", "skip-line=2", [[1, 2, 3], [6, 7, 8]]),
        ("5,2\n3,4,5\n6,7\n", "line 2: .* has 3 cells", "skip-line=2", [[5, 2], [6, 7]]),
        ("1,,3\n4,5,6", "line 1, column 2: .* empty", "empty=0", [[1, 0, 3], [4, 5, 6]]),
        ("1,2,\n4,5,6", "line 1, column 3: .* empty", "empty=0", [[1, 2, 0], [4, 5, 6]]),
        ("a,b\n1,\n2,\n", "line 2, column 2: .* empty", "skip-column=2", [[1], [2]]),
        ('7\n""\n8\n', "line 2, column 1: .* empty", "empty=0", [[7], [0], [8]]),
        ("1,2,x\n4,5,6", "line 1, column 3: 'x' is not a number", "header=yes", [[4, 5, 6]]),
        ("a,k\n1,cat\n2,dog", "line 2, column 2: 'cat'", "skip-column=2", [[1], [2]]),
        ("5,6\n7,8\nSource: us", "line 3", "skip-line=3", [[5, 6], [7, 8]]),
        ("0,1,2\n4,5,6", "line 1: '0,1,2' could be data or a header", "header=yes", [[4, 5, 6]]),
        ("0,1\n" + "0.1,0.9\n" * 3, "line 1", "header=no", [[0, 1], *[[0.1, 0.9]] * 3]),
        ("0,1,2\n4,5,6", "line 1", "header=no", [[0, 1, 2], [4, 5, 6]]),
        ("k,2020,2021\na,1,2\nb,3,4", "line 1: .* header", "header=yes", [[1, 2], [3, 4]]),
        (",5,9\n7,1,2\n3,3,4", "line 1, column 1", "header=yes,index=yes", [[1, 2], [3, 4]]),
        ("about 1.5\n2\n3", "line 1: .* damaged number", "header=yes", [[2], [3]]),
        ("0,7\n1,8\n2,9", "line 1: column 1 .* an index", "index=yes", [[7], [8], [9]]),
        ("0,7\n1,8\n2,9", "line 1", "index=no", [[0, 7], [1, 8], [2, 9]]),
        ("id,a\n17,1\n4,2", "line 2: column 1", "index=yes", [[1], [2]]),
        ("a,b\n1,5,6\n2,7,8", "line 2: column 1", "index=yes", [[5, 6], [7, 8]]),
        ("a,1\nb,2\nTotal,3", "line 3: .* a total", "skip-line=3", [[1], [2]]),
        ("1,234\n5,678", "line 1: .* one number or more", "delimiter=comma", [[1, 234], [5, 678]]),
        ("1,234\n5,678", "line 1", "decimal=comma", [[1.234], [5.678]]),
        ("1,234\n5,678", "line 1", "delimiter=space,decimal=point", [[1234], [5678]]),
        ("1,5\n2,05", "line 1: .* one number or more", "decimal=comma", [[1.5], [2.05]]),
        ("2024,01\n2024,02", "line 1", "delimiter=comma", [[2024, 1], [2024, 2]]),
        ("1,000,000", "line 1", "delimiter=space,decimal=point", [[10**6]]),
        ("1,234.5\n2,345.5", "line 1", "delimiter=comma", [[1, 234.5], [2, 345.5]]),
        ("1,5\n2\n3,5", "line 2: .* has 1 cell", "decimal=comma", [[1.5], [2], [3.5]]),
        ('7,"1,234"', "line 1: '1,234' could be 1234 or 1.234", "decimal=point", [[7, 1234]]),
        ("7;1.234", "line 1: '1.234' could be 1.234 or 1234", "decimal=comma", [[7, 1234]]),
        ("1 234\t5", "line 1, column 1", "decimal=point", [[1234, 5]]),
        ("77\t8\n5\t\t6\n9\t1", "line 2", "delimiter=space", [[77, 8], [5, 6], [9, 1]]),
        ("k,v\na,1\nb,2\nSum,3", "line 4", "keep-line=4", [[1], [2], [3]]),
        ("a,b\n1,5,6\n4,7,8", "line 2", "index=no", [[1, 5, 6], [4, 7, 8]]),
        ("a,b,c,d\n5,6\n7,8", "line 1: the header has 4", "header=yes", [[5, 6], [7, 8]]),
        ("k,v\n7,1\nb,2\nc,3", "line 3, column 1: 'b'", "index=yes", [[1], [2], [3]]),
        ("1 234\t5", "line 1, column 1: .* or several", "delimiter=space", [[1, 234, 5]]),
        (b"5,\x962\n", "line 1, column 2: .* does not decode", "encoding=cp1252", [[5, -2]]),
        ('"a,b\n5,6\n', "line 1: a quote is never closed", "skip-line=1", [[5, 6]]),
        (f"0.5,{2**53 + 1}", "line 1, column 2: .* rounded", "numbers=float", [[0.5, 2.0**53]]),
        (f"{2**53 + 1}.0", "line 1, column 1: .* rounded", "numbers=float", [[2.0**53]]),
        (f"-1\n{2**63}", "line 2, column 1: .* 64-bit", "numbers=float", [[-1], [2.0**63]]),
    ],
)
def test_an_unclear_table_is_refused_with_a_hint_that_settles_it(load, text, cause, hint, expected):
    with pytest.raises(InputError, match=cause) as refusal:
        as_matrix(load(text), print)
    assert f"--read {hint}" in str(refusal.value)
    assert as_matrix(load(text, hint), print).tolist() == expected


def test_a_long_preface_is_skipped_by_its_hint(readings):
    assert list(readings("Some words\n" * 1500 + "5;6\n7;8").values()) == [[[5, 6], [7, 8]]]


@pytest.mark.parametrize("text", ["nan,2", "k,a,b\n,7,8\n,5,6", "5,6\n" + "7,8\nx,y,z\n9,1\n" * 40])
def test_no_hint_is_offered_that_cannot_help(load, text):
    with pytest.raises(InputError, match=r"line \d") as refusal:
        load(text)
    assert "skip-line" not in str(refusal.value)


def test_every_hint_that_is_offered_settles_the_problem_it_is_offered_for(load):
    def refusal(text, *hints):
        try:
            as_matrix(load(text, *hints), lambda note: None)
        except InputError as error:
            return str(error)
        return ""

    rng, followed = random.Random(2), 0
    cells = [
        *"0123579",
        "2.5",
        "1,5",
        "1,234",
        "2020",
        "",
        "id",
        "ab",
        "# n",
        "N/A",
        "Sum",
        "1 234",
    ]
    for _ in range(600):
        width, delimiter = rng.randint(1, 4), rng.choice(",;\t ")
        rows = (rng.choices(cells, [5] * 8 + [1] * 10, k=width) for _ in range(rng.randint(1, 5)))
        text = "\n".join(map(delimiter.join, rows))
        before = refusal(text)
        for hint in re.findall(r"--read (\S+)", before):
            after = refusal(text, hint)
            assert after != before, (text, hint)
            followed += 1
    assert followed > 300


@pytest.mark.parametrize("seed", range(4))
def test_the_hints_for_a_damaged_table_give_what_is_left_of_it(readings, seed):
    rng = random.Random(seed)
    for _ in range(100):
        values = [[rng.randint(-99, -1) for _ in range(4)] for _ in range(6)]
        rows = [list(map(str, row)) for row in values]
        damage = rng.choice(["gaps", "bad cells", "short rows", "words"])
        for at in sorted(rng.sample(range(1, 6), 2), reverse=True):
            place = rng.randrange(4)
            if damage == "gaps":
                rows[at][place], values[at][place] = "", 0
            elif damage != "words":
                rows[at][place : place + 1] = [rng.choice(BAD_CELLS[:4])] * (damage == "bad cells")
                del values[at]
        for place in (rng.randint(1, 4), rng.randint(1, 4)) if damage == "words" else ():
            for row in rows:
                row.insert(place, rng.choice(["cat", "dog"]))
        header = [list("abcdef")[: len(rows[0])]] * rng.randint(0, 1)
        text = "\n".join(map(rng.choice(",;\t|").join, header + rows))
        found = readings(text)
        assert () not in found, text
        assert values in found.values(), text


def test_a_promised_header_does_not_cost_the_row_under_a_short_one(load):
    text = "Readings\n5;10;20\n7;8;9"
    with pytest.raises(InputError, match="line 2: the header is this line or line 1"):
        as_matrix(load(text, "header=yes"), print)
    assert load(text, "header=yes,skip-line=1-1").array.tolist() == [[7, 8, 9]]
    assert load(text, "header=yes", "header=no").array.tolist() == [[5, 10, 20], [7, 8, 9]]
    assert load("Readings\n0;1;2\n7;8;9", "header=yes").array.tolist() == [[7, 8, 9]]


BAD_CELLS = ["1O", "nan", "-inf", "N/A", "#N/A", "#DIV/0!", "$5", "5%", "(5)", "1e999", "1_0", "?"]


@pytest.mark.parametrize("bad", BAD_CELLS)
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_one_bad_cell_never_costs_a_row_or_a_column(load, bad, delimiter):
    for width in (1, 2, 3):
        for row in range(3):
            for column in range(width):
                cells = [[f"{7 + r}.{c + 1}" for c in range(width)] for r in range(3)]
                cells[row][column] = bad
                with pytest.raises(InputError, match=f"line {row + 1}"):
                    load("\n".join(delimiter.join(line) for line in cells))


@pytest.mark.parametrize(
    "text",
    [
        "oops,2\n3,4\n5,6",
        "1,oops\n3,4\n5,6",
        "oops,2",
        "ann oops 3\nbob 2 4\ncy 1 1",
        "New York nan 3\nRome nan 4",
        "name,a\nfoo,oops\nbar,2\nbaz,3",
        "name,a,b\nfoo,,\nbar,2,3\nbaz,3,4",
        "foo,,\nbar,2,3\nbaz,3,4",
        "a,b\nNA,NA\n1,2",
        "5,6\n7,Ǿ",  # NumPy's integer parser takes this letter for 462
        "1,5;2\n3.5;4",
    ],
)
def test_a_damaged_row_is_not_taken_for_a_header_or_a_label(load, text):
    with pytest.raises(InputError, match=r"line \d"):
        load(text)


@pytest.mark.parametrize("text", ["", "\n \n", "a,b\n", "# nothing\n"])
def test_a_file_without_numbers_says_so(load, text):
    with pytest.raises(InputError, match="no number"):
        load(text)


@pytest.mark.parametrize("text", ["1 ,2\n3 ,4", "1, 2\n3, 4", "1,2,\n3,4,"])
def test_a_comma_beside_a_space_or_a_comma_is_no_decimal_mark(load, text):
    assert as_matrix(load(text), print).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "hints", "expected"),
    [
        ("r1,2024,01\nr2,2024,02", [], [[2024, 1], [2024, 2]]),
        ("7, 8\n5, 6", ["decimal=comma"], [[7, 8], [5, 6]]),
        ("7,05\n4,06", ["index=yes"], [[5], [6]]),
    ],
)
def test_a_comma_that_is_known_to_separate_cells_is_not_questioned(readings, text, hints, expected):
    assert readings(text, *hints) == {tuple(hints): expected}


def test_a_minus_before_a_zero_shows_a_decimal_comma(load):
    assert load("1,25\n-0,5\n3").array.tolist() == [[1.25], [-0.5], [3]]


def test_integers_stay_exact(load):
    wide = [2**53 + 1, -(2**63), 2**63 - 1]
    assert load(",".join(map(str, wide))).array.tolist() == [wide]
    assert load(f"{2**64 - 1},1").array.tolist() == [[2**64 - 1, 1]]
    assert load("True,False\nFALSE,TRUE").array.tolist() == [[1, 0], [0, 1]]


def test_with_a_modulus_integers_have_any_size_and_spelling(load):
    modulus = 2**61 - 1
    array = load(f"{3**200},-5,{'9' * 5000},7.0,1.5e30", modulus=modulus).array
    exact = [3**200, -5, 10**5000 - 1, 7, 15 * 10**29]
    assert array.tolist() == [[value % modulus for value in exact]]
    with pytest.raises(InputError, match=r"line 2, column 1: '2\.5' is not an integer"):
        load("1\n2.5", modulus=7)
    with pytest.raises(InputError, match="digits"):
        load("1e999999999", modulus=7)


MANY = 30_000  # rows enough for several batches


def test_late_rows_still_decide_the_type_and_the_decimal_mark(load):
    assert load("7;8\n" * MANY + "1,5;2\n").array[-2:].tolist() == [[7, 8], [1.5, 2]]
    assert load("1.234\t8\n" * MANY + "1,5\t2\n").array[0].tolist() == [1234, 8]
    with pytest.raises(InputError, match=r"line 1, column 1: .* would be rounded"):
        load(f"{2**53 + 1},8\n" + "7,8\n" * MANY + "1.5,2\n")
    with pytest.raises(InputError, match=f"line {MANY + 1}: .* has 3 cells"):
        load("7,8\n" * MANY + "1,2,3\n")
    with pytest.raises(InputError, match=f"line {MANY + 1}: .* a total"):
        as_matrix(load("a,8\n" * MANY + ",2\n"), print)
    with pytest.raises(InputError, match=f"line {MANY + 1}: .* does not fit"):
        load(",7,8\n" * MANY + "1,2,3\n")


@pytest.mark.parametrize(
    ("row", "hints"),
    [
        ("7,8", ()),
        ("7.0 8e0", ()),
        ("7,0;8;", ()),
        ('"Oslo, N",7,8', ()),
        ("7,é,8", ["skip-column=2"]),
    ],
)
def test_plain_rows_are_left_to_the_compiled_parser(load, monkeypatch, row, hints):
    monkeypatch.delattr(Collector, "_parse_cells")
    assert load(f"{row}\n" * 3, *hints).array.tolist() == [[7, 8]] * 3


def test_a_big_table_is_never_held_as_python_objects(load):
    array = np.random.default_rng(0).integers(10**6, size=(4000, 500))
    text = "\n".join(",".join(map(str, row)) for row in array.tolist()).encode()
    tracemalloc.start()
    loaded = load(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(loaded.array, array)
    assert peak < 3 * array.nbytes


@pytest.mark.parametrize("seed", range(150))
def test_random_mixes_of_habits_give_the_same_numbers(load, seed):
    rng = random.Random(seed)
    rows, columns = rng.randint(2, 6), rng.randint(2, 5)
    values = [[rng.uniform(-1e4, 1e4) for _ in range(columns)] for _ in range(rows)]
    delimiter, decimal = rng.choice(",;\t|"), rng.choice(".,")
    cells = [[repr(value).replace(".", decimal) for value in row] for row in values]
    header = [f"größe {i}" for i in range(columns)]
    index = rng.choice([None, range(rows), [f"row {i}" for i in range(rows)]])
    if index:
        header, cells = ["", *header], [[i, *row] for i, row in zip(index, cells, strict=True)]
    if index or rng.random() < 0.5:
        cells.insert(0, header)
    cells = rng.choice([[], [["Report, 2024"]], [["Report"], []]]) + cells
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(cells)
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    assert as_matrix(load(data), print).tolist() == values


def test_a_label_of_nothing_but_a_no_break_space_is_skipped(load):
    assert load("a\n\u00a0 7\n1 8", "index=yes", "delimiter=space").array.tolist() == [[7], [8]]


def test_noise_is_read_or_refused_but_never_crashes(load):
    rng = random.Random(1)
    pieces = [*"0123", *",,;\t  \n\n\n", *'".-e#a|', "\u00a0", "1,234", "id"]
    hints = ["header=yes", "header=no", "index=yes", "empty=0", "decimal=comma", "skip-column=1"]
    outcomes = set()
    for _ in range(1500):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 14)))
        try:
            outcomes.add(load(text, *rng.sample(hints, rng.randint(0, 2))).array.ndim)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {2, "refused"}


@pytest.mark.parametrize("hint", ["heder=yes", "header", "skip-line=3-1", "encoding=rot13", ""])
def test_a_bad_hint_lists_what_is_allowed(hint):
    with pytest.raises(InputError, match=r"--read .*takes"):
        Hints.parse("--read", [hint])
