"""Tables with headings and indexes are read rightly, or refused with hints that work."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

WORDS = ["north", "Oslo, N", "größe", "net sales", "price", "mass (kg)", "Lima", "tea", "x1", "B"]


def labels(rng, count):
    """Labels that are not numbers."""
    days = pd.date_range("2003-09-17", periods=count)
    return rng.choice(
        [
            rng.sample(WORDS, count),
            [f"item{i}" for i in range(count)],
            rng.sample(["# of units", "% margin", *WORDS[: count - 1]], count),
            [f"#{i + 1}" for i in range(count)],
            days,
            days.strftime(rng.choice(["%d-%b-%y", "%d/%m/%Y", "%b %Y %d", "%Y-%m-%d %H:%M"])),
            pd.period_range("2020Q1", periods=count, freq="Q"),
            pd.interval_range(0, periods=count),
            [f"{10 * i}-{10 * i + 9}" for i in range(count)],
        ]
    )


def numbered(rng, count):
    """Numbers that show by themselves that they are labels."""
    return rng.choice([range(count), sorted(rng.sample(range(1990, 2030), count))])


def arbitrary(rng, count):
    """Numbers that only their surroundings show to be labels."""
    return rng.choice([rng.sample(range(999), count), [400.5 + 10 * i for i in range(count)]])


def random_table(rng):
    """A frame, and which of its labels to write. They are never just numbers with no pattern."""
    rows, columns = rng.randint(3, 9), rng.randint(2, 6)
    draw = rng.choice(
        [
            lambda: rng.randint(-50, 99),
            lambda: rng.gauss(0, 100),
            lambda: round(rng.uniform(0, 50), 2),
            lambda: float(rng.randint(1, 9)),
        ]
    )
    frame = pd.DataFrame([[draw() for _ in range(columns)] for _ in range(rows)])
    index = rng.choice([None, labels, numbered, arbitrary, "levels", "years"])
    headings = rng.choice([None, labels, numbered, arbitrary if index else labels])
    if headings:
        frame.columns = headings(rng, columns)
    elif index is arbitrary:
        index = labels
    if index == "levels":
        frame.index = pd.MultiIndex.from_arrays(
            [rng.choices(WORDS, k=rows), rng.sample(WORDS, rows)]
        )
        frame.index.names = rng.choice([[None, None], ["region", "town"]])
    elif index == "years":  # a second level of numbers, which only a header can show
        first = rng.choice([rng.choices(WORDS, k=rows), rng.choices(range(99), k=rows)])
        frame.index = pd.MultiIndex.from_arrays([first, rng.choices(range(1850, 2030), k=rows)])
        frame.index.names, headings = ["shop_id", rng.choice(["Jahr", "period"])], labels
        frame.columns = labels(rng, columns)
    elif index:
        frame.index = index(rng, rows) if headings or index is labels else range(rows)
        names = ["userId", "id"] if index is arbitrary else ["region", "sample", "rownames"]
        frame.index.name = rng.choice([None, *names])
    return frame, {"index": bool(index), "header": bool(headings)}


def as_text(rng, frame, written):
    separator = rng.choice(",,;\t| ")
    text = frame.to_csv(
        sep=separator,
        decimal=rng.choice("." if separator == "," else ".,"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n"]),
        **written,
    )
    title = rng.choice(["", "", "", "# from the 2024 survey\n", "Survey\n\n"])
    return (title + text).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("seed", range(10))
def test_a_table_from_pandas_is_read_rightly_or_its_hints_work(readings, seed):
    rng = random.Random(seed)
    for _ in range(100):
        frame, written = random_table(rng)
        text = as_text(rng, frame, written)
        assert frame.to_numpy().tolist() in readings(text).values(), text


def test_two_levels_of_headings_are_read_rightly_or_their_hints_work(readings):
    rng = random.Random(0)
    for _ in range(200):
        frame, _ = random_table(rng)
        count = frame.shape[1]
        second = rng.choice([labels, numbered, arbitrary])(rng, count)
        frame.columns = pd.MultiIndex.from_arrays([rng.choices(WORDS, k=count), second])
        if frame.index.nlevels == 1:
            text = as_text(rng, frame, {})
            assert frame.to_numpy().tolist() in readings(text).values(), text


def test_a_table_that_pandas_prints_is_read_rightly_or_its_hints_work(readings):
    rng = random.Random(0)
    for _ in range(200):
        frame, written = random_table(rng)
        # A row whose repeated label is left blank has lost a cell, unless all labels are words.
        text = frame.round(2).to_string(**written, sparsify="shop_id" not in frame.index.names)
        assert frame.round(2).to_numpy().tolist() in readings(text).values(), text


def test_a_workbook_from_pandas_is_read_rightly_or_its_hints_work(readings):
    rng = random.Random(0)
    for _ in range(60):
        frame, written = random_table(rng)
        frame = frame.round(6)  # a workbook keeps 16 digits
        frame.to_excel(book := io.BytesIO(), merge_cells=False, **written)
        assert frame.to_numpy().tolist() in readings(book.getvalue()).values(), frame


@pytest.mark.parametrize("names", [False, True])
def test_a_plain_table_needs_no_hint(readings, names):
    rng = np.random.default_rng(0)
    for _ in range(100):
        shape = rng.integers(1, 12, 2)
        values = rng.normal(size=shape) if rng.random() < 0.5 else rng.integers(-999, 99, shape)
        header = [f"c{i}" for i in range(shape[1])] if names else False
        text = pd.DataFrame(values).to_csv(index=False, header=header, sep=";")
        assert readings(text) == {(): values.tolist()}, text


BODY = [[7, 3, 9], [2, 8, 4]]


@pytest.mark.parametrize(
    ("text", "hint", "expected"),
    [
        ("land,1995,2005,2025\nChad,7,3,9\nPeru,2,8,4", "header=yes", BODY),
        ("probe,532.5,633,780\np1,7,3,9\np2,2,8,4", "header=yes", BODY),
        ("dose,0.5,-1,0.2\nleaf1,7,3,9\nleaf2,2,8,4", "header=yes", BODY),
        ("cell,1800.5,1797.2,1794.1\nann,7,3,9\nbob,2,8,4", "header=yes", BODY),
        ("land,2019.0,2021.0,2020.0\nChad,7,3,9\nPeru,2,8,4", "header=yes", BODY),
        ("land,2000,2010\nChad,1950,2010\nPeru,2300,7", "header=yes", [[1950, 2010], [2300, 7]]),
        ("land,a,b,c\nyear,2019,2020,2022\nChad,7,3,9\nPeru,2,8,4", "skip-line=2", BODY),
        ("land,a,b,c\nChad,7,3,9\nPeru,2,8,4\nAll,9,11,13", "skip-line=4", BODY),
        ("k v\nann 0,97\nbob -4,5", "delimiter=space", [[0.97], [-4.5]]),
        ("# from my notes\nuser 31 10 47\nann 7 3 9\nbob 2 8 4", "header=yes", BODY),
        ("# UN, May, draft, B\nland,1995,2005,2025\nChad,7,3,9\nPeru,2,8,4", "header=yes", BODY),
        ("user,31,10,47\nann,7,3,9\nbob,2,8,4", "header=yes", BODY),
        ("dose,2.5,0.5\nann,1.234567,-4.56789", "header=yes", [[1.234567, -4.56789]]),
        ("Ann,31,10,47\nBob,7,3,9", "header=no", [[31, 10, 47], [7, 3, 9]]),
        ("1995,2005,2025\n7,3,9\n2,8,4", "header=yes", BODY),
        ("532,633,780\n" + "7,3,9\n2,8,4\n" * 2, "header=yes", BODY * 2),
        ("Sales\n1995,2005,2025\n7,3,9\n2,8,4", "skip-line=1,header=yes", BODY),
        ("1,4,5\n7.0,3.0,9.0\n2.0,8.0,4.0", "header=yes", BODY),
        ("False,True\n7,3\n2,8", "header=yes,index=no", [[7, 3], [2, 8]]),
        ("true,1,2,3\n1,7,3,9\n2,2,8,4", "header=yes,index=yes", BODY),
        ("shopId,5,12,40\n3,7,3,9\n11,2,8,4", "header=yes,index=yes", BODY),
        ("total,5,12\n7,3,9\n2,8,4", "header=yes,index=no", BODY),
        ("kind,a,a,b\nyear,2010,2020,2010\nx,7,3,9\ny,2,8,4", "skip-line=2", BODY),
        ("item,a,b,c\n# sold,7,3,9\ncost,2,8,4", "keep-line=2,index=yes", BODY),
        ("item,a,b,c\nnet,7,3,9\n% old,1,1,1\ncost,2,8,4", "skip-line=3", BODY),
        ("hue,a,b,c\n#00ff00,7,3,9\n#ff0000,2,8,4", "keep-line=2-3,index=yes", BODY),
        ("when,p,g,t\n1990,7,3,9\n2000,2,8,4", "index=yes", BODY),
        ("trial,mass,size\n1,7,3\n2,2,8\n3,5,5", "index=yes", [[7, 3], [2, 8], [5, 5]]),
        ("land,year,a,b,c\nChad,1990,7,3,9\nPeru,1990,2,8,4", "skip-column=2", BODY),
        ("    a  b  c\n17  7  3  9\n4   2  8  4", "index=yes", BODY),
        ("       a  b  c\nrun 1  7  3  9\nrun 2  2  8  4", "skip-column=2", BODY),
        ("2001,7,3\n2002,2,8\n2005,5,5", "index=yes", [[7, 3], [2, 8], [5, 5]]),
        ("time,mass\n0.1,7\n0.2,2\n0.3,5\n0.4,1", "index=yes", [[7], [2], [5], [1]]),
        ("day,mass\n20240101,7.5\n20240102,2\n20240105,5", "index=yes", [[7.5], [2], [5]]),
        ("id        \n9  7  3  9\n4  2  8  4", "index=yes", BODY),
        ("k,a,b,c\np,7,3,9\nq,2,8,4\nTotal,9,11,13", "skip-line=4", BODY),
        ("p,p,mass\n2010,2020,2010\n7,3,9", "keep-line=2", [[2010, 2020, 2010], [7, 3, 9]]),
        ("age,a,b,c\n0-9,7,3,9\n10-19,2,8,4", "index=yes", BODY),
        ("a,k,b,m,c\n7,cat,3,red,9\n2,dog,8,tan,4", "skip-column=2,skip-column=4", BODY),
        (",a,b,c\n,10,5,1\n0,7,3,9\n1,2,8,4", "skip-line=2", BODY),
        ("k,Jahr,a,b,c\nx,1850,7,3,9\nx,2020,2,8,4", "skip-column=2", BODY),
        ("fips,a,b,c\n01001,7,3,9\n48201,2,8,4", "index=yes", BODY),
        ('"1","2","3"\n7,3,9\n2,8,4', "header=yes", BODY),
        (" #1 #2 #3\n702 7 3 9\n413 2 8 4", "index=yes", BODY),
        ("a b c\n5 7 3 9\n9 2 8 4", "index=yes", BODY),
        ("g,k,a,b,c\nN,x,7,3,9\nN,y,2,8,4\nN,Total (all),9,11,13", "skip-line=4", BODY),
        ("k,a,b,c\np,7,3,9\nTotal cost,2,8,4", "keep-line=3", BODY),
        ("k,a,All\np,7,7\nq,2,2\nAll,9,9", "skip-line=4,skip-column=3", [[7], [2]]),
        (
            "nm,s\n" + "".join(f"{400 + i / 1.1:.2f},7\n" for i in range(12)),
            "index=yes",
            [[7]] * 12,
        ),
        ("7,3,9\n2,8,4\nSource: us\nMay, 2024", "skip-line=3-4", BODY),
    ],
)
def test_what_could_be_labels_is_settled_by_one_hint(readings, text, hint, expected):
    assert readings(text)[hint,] == expected


@pytest.mark.parametrize(
    "text",
    [
        "2010,2010,2020\n1,2,1\n7.0,3.0,9.0\n2.0,8.0,4.0",
        ",5,12,40\n#1,7,3,9\n#2,2,8,4",
        "    5  12  40\n17  7   3   9\n4   2   8   4",
        pd.DataFrame(BODY, ["Chad", "Peru"], [2010, 2015, 2020]).rename_axis("land").to_string(),
        "Run no 7\nmass top speed cost\n7 3 9\n2 8 4",
        ",Sep 2003 17,Sep 2003 18,Sep 2003 19\n#1,7,3,9\n#2,2,8,4",
        "M;a;b;c\n01.2020;7,0;3;9\n02.2020;2,0;8;4",
        "age,a,b,c\n0-9,7,3,9\n10-19,2,8,4\nTotal,9,11,13",
        "user_id,item_id,a,b,c\n5,1,7,3,9\n5,2,2,8,4",
        "k,ISO,2019,2020,2021\nx,533,7,3,9\ny,148,2,8,4",
        "k,a,b,c\nx,7,3,9\ny,2,8,4\nNotes,,,\n1,Provisional,,\n2,Revised,,",
        "Report, May 2024\n,7,3,9\n,2,8,4",
        ",5,12,40\n0-9,7,3,9\n10-19,2,8,4",
        "       a  b  c\n1  17  7  3  9\n1  4   2  8  4",
        "when                \nSep 2003 17  7  3  9\nSep 2003 18  2  8  4",
    ],
)
def test_several_questions_are_settled_one_at_a_time(readings, text):
    found = readings(text)
    assert () not in found
    assert BODY in found.values()


@pytest.mark.parametrize("first", [[3, 3, 5], [4, -1, 6], [0.5, 9.5, 2.5], [7.5, 4.5, 6.5]])
def test_a_labelled_row_that_is_unlike_headings_needs_no_hint(readings, first):
    text = f"ann,{','.join(map(str, first))}\nbob,7,3,9\ncy,2,8,4"
    assert readings(text) == {(): [first, *BODY]}


def test_a_title_above_a_header_is_no_row(readings):
    assert readings("Report of May 2024\nname mass\nann 7.5\nbob 2") == {(): [[7.5], [2]]}


def test_names_that_lack_the_margin_show_that_the_first_row_is_data(readings):
    assert readings("a;b\n;Ann;7;3\n;Bob;2;8") == {(): [[7, 3], [2, 8]]}


@pytest.mark.parametrize("text", ["id,5,12,40\n1,7,3,9\n2,2,8,4", "0,1,2,3\n5,7,3,9\n6,2,8,4"])
def test_skipping_a_column_does_not_hide_a_header(readings, text):
    found = readings(text, "skip-column=1")
    assert ("skip-column=1",) not in found
    assert BODY in found.values()


@pytest.mark.parametrize(
    ("text", "hint", "expected"),
    [
        ("Old Town 7 3\nNew York City 2 8\nRome 5 5", "header=no", [[7, 3], [2, 8], [5, 5]]),
        ("New York 7.5\nRome 2\nOslo 9", "header=no", [[7.5], [2], [9]]),
        ("Version no 7.5\nRome 2\nOslo 9", "header=yes", [[2], [9]]),
        ("a b\nnet 7 3\n# of units 2 8", "keep-line=3,index=yes", [[7, 3], [2, 8]]),
        (",mass\nann,-5,88\nbob,3,2", "decimal=comma", [[-5.88], [3.2]]),
        ("name,mass\nr0,1,33\nr1,4,5", "decimal=comma", [[1.33], [4.5]]),
        ("r0,1\nr1,1\nr2,10,25", "decimal=comma", [[1], [1], [10.25]]),
        ("Mass\nby me\nann 10,25\nbob 0", "delimiter=space", [[10.25], [0]]),
        ("-0,04,\n2,18,", "decimal=comma", [[-0.04], [2.18]]),
    ],
)
def test_a_delimiter_inside_a_label_or_a_number_costs_no_row(readings, text, hint, expected):
    assert readings(text)[hint,] == expected


@pytest.mark.parametrize(
    "text",
    [
        "Day,a,b,c\n5-Mar-21,7,3,9\n4-Mar-21,2,8,4",
        "rownames,a,b,c\n1,7,3,9\n2,2,8,4",
        "land,town,a,b,c\nPeru,Lima,7,3,9\nPeru,Ica,2,8,4",
        "leaf1,7,3,9\nleaf2,2,8,4",
        "x,7,3,9\ny,2,8,4",
        "5-Mar-21,7,3,9\n4-Apr-21,2,8,4",
        ",5,12,40\nAnn,7,3,9\nBob,2,8,4",
        ",0,1,2\n7,7,3,9\n3,2,8,4",
        "a,b,c\nin metres\n7,3,9\n2,8,4",
        "# name,a,b,c\nAnn,7,3,9\nBob,2,8,4",
        "\t# of cars\tb\tc\n5\t7\t3\t9\n1\t2\t8\t4",
        "\t# note\n7\t3\t9\n2\t8\t4",
        "a b c\nNew York 7 3 9\nRome 2 8 4",
        'age,a,b,c\n"(0, 9]",7,3,9\n"(9, 19]",2,8,4',
        "2024-01-01\nr1,7,3,9\nr2,2,8,4",
        "Title,,,,\n,r1,7,3,9\n,r2,2,8,4",
        "7,3,9\n# 1,1,1\n2,8,4",
        "name,a,b,c\nAnn,7,3,9\n# checked in 2024\nBob,2,8,4",
    ],
)
def test_firm_evidence_needs_no_hint(readings, text):
    assert readings(text) == {(): BODY}
