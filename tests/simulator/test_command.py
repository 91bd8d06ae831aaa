import csv
import functools
import io
import json
import math
import re
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

from sc3._cli import simulate as command
from sc3._cli.main import main
from sc3._core.faults import Faults
from sc3._simulator.evaluation import EXPERIMENTS, Experiment, Setting, evaluate
from sc3._simulator.fleet import Worker, read_fleet

SMALL = ["--workers=6", "--malicious=2", "--fault=cancel:0.3", "--rows=50", "--trials=3"]


@pytest.fixture
def sc3(capsys):
    def run(*arguments):
        main(["simulate", *map(str, arguments)])
        printed = capsys.readouterr()
        assert not printed.err
        return printed.out

    return run


@pytest.fixture
def refusal(capsys):
    def run(*arguments, code=2):
        with pytest.raises(SystemExit) as stop:
            main(["simulate", *map(str, arguments)])
        printed = capsys.readouterr()
        assert (stop.value.code, printed.out) == (code, "")
        return printed.err

    return run


def test_json_csv_and_the_table_agree(sc3):
    document = json.loads(sc3(*SMALL, "--json"))
    assert list(document["delay"]) == ["salvage", "sc3", "hw-only", "c3p"]
    assert (document["workers"], document["liars"], document["rows"]) == (6, 2, 50)
    expected = document["delay"] | document["baselines"]
    rows = csv.DictReader(io.StringIO(sc3(*SMALL, "--csv")))
    assert {row["name"]: float(row["delay"]) for row in rows} == pytest.approx(expected)
    table = re.findall(r"^(\S+) +([\d.]+) +[\d.]+ ", sc3(*SMALL), re.MULTILINE)
    assert {name: float(delay) for name, delay in table} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("fault", "special"), [("cancel:0.3", "theorem-8"), ("stall", "unfinished")]
)
def test_the_legend_explains_what_the_table_shows_and_nothing_else(
    sc3, monkeypatch, fault, special
):
    monkeypatch.setenv("COLUMNS", "80")
    printed = sc3("--workers=6", f"--fault={fault}", "--rows=50", "--trials=2")
    table, _, legend = printed.partition("\nPolicies")
    header, _, *rows = table.splitlines()[2:]
    shown = {*re.findall(r"± 95%|\S+", header), *(row.split()[0] for row in rows if row.strip())}
    shown |= set(re.findall("unfinished", table))
    assert shown & {"theorem-8", "unfinished"} == {special}
    assert set(re.findall(r"^(± 95%|\S+)  +[A-Z]", legend, re.MULTILINE)) == shown


def test_the_seed_decides_the_output(sc3):
    first, again, other = (sc3(*SMALL, "--csv", "--seed", seed) for seed in (1, 1, 2))
    assert first == again != other


def test_a_run_that_cannot_finish_says_so(sc3):
    hopeless = ["--workers=2", "--malicious=2", "--fault=stall", "--trials=3"]
    document = json.loads(sc3(*hopeless, "--json"), parse_constant=pytest.fail)
    assert (document["delay"]["salvage"], document["unfinished"]["salvage"]) == (None, 3)
    assert re.search(r"salvage +unfinished +3 of 3", sc3(*hopeless))


def test_progress_is_shown_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    main(["simulate", *SMALL, "--json"])
    printed = capsys.readouterr()
    assert "Simulating" in printed.err
    assert json.loads(printed.out)["trials"] == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--workers 0", "at least 1"),
        ("--workers 999999999999", "--workers must be from 1 to"),
        ("--workers 3 --malicious 4", "from 0 to the 3 workers"),
        ("--malicious -1", "--malicious"),
        ("--fault lie", "unknown fault 'lie'"),
        ("--rows 999999999999", "--rows must be from 1 to"),
        ("--trials 999999999999", "--trials"),
        ("--seed -1", "--seed"),
        ("--json --csv", "not allowed with"),
        ("--fleet absent.toml", "cannot read the fleet file absent.toml"),
        ("--fleet absent.toml --malicious 0", "--fleet sets what --malicious would"),
        ("--figures out --rows 5", "--figures sets what --rows would"),
    ],
)
def test_bad_flags_are_named(refusal, arguments, cause):
    assert cause in refusal(*arguments.split())


def test_a_fleet_file_sets_every_field(tmp_path):
    path = tmp_path / "fleet.toml"
    path.write_text(
        '[[workers]]\ncount = 2\nmean = [1, 2.5]\nshift = 0\nlink = 0.5\nfault = "slow:2,flip:1"\n'
        "joins = 1\nleaves = 9\nspeed = [[2, 0.5], [3, 0]]\n[[workers]]\n",
        encoding="utf-8-sig",
    )
    first = Worker((1, 2.5), 0, (0.5, 0.5), Faults(slow=2, flip=1), 1, 9, ((2, 0.5), (3, 0)))
    assert read_fleet(path) == (first, first, Worker())


def test_the_manuals_fleet_runs(sc3, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/simulator.md").read_text(encoding="utf-8")
    path = tmp_path / "fleet.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1], encoding="utf-8")
    printed = sc3("--fleet", path, "--mode=service", "--rows=5000", "--trials=1", "--json")
    assert all(0 < delay < math.inf for delay in json.loads(printed)["delay"].values())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "at least one [[workers]]"),
        ("[workers]\ncount = 2", "two pairs of brackets"),
        ("workers = [1]", "at least one [[workers]]"),
        ("rows = 5\n[[workers]]", "unknown key 'rows'"),
        ("[[workers]]\nmean = ", "not TOML"),
        ("[[workers]]\n# caf\xe9", "not TOML in UTF-8"),
        ("[[workers]]\n[[workers]]\nmeen = 1", "table 2: unknown key 'meen'; use count, mean"),
        ("[[workers]]\ncount = 0", "count must be"),
        ("[[workers]]\ncount = true", "count must be"),
        ("[[workers]]\ncount = 999999999999", "past 100000 workers"),
        ("[[workers]]\nmean = 0", "mean must be a number"),
        ("[[workers]]\nmean = nan", "mean must be a number"),
        ("[[workers]]\nmean = '1'", "mean must be a number"),
        ("[[workers]]\nmean = [2, 1]", "[low, high]"),
        ("[[workers]]\nlink = []", "[low, high]"),
        ("[[workers]]\nshift = 2", "from 0 to 1"),
        ("[[workers]]\njoins = 5\nleaves = 5", "after joins"),
        ("[[workers]]\nspeed = [5, 0.1]", "[time, factor] pairs"),
        ("[[workers]]\nspeed = [[5, 1], [4, 2]]", "must rise"),
        ("[[workers]]\nspeed = [[5, -1]]", "a factor in speed"),
        ("[[workers]]\nfault = 0.3", "fault must be text"),
        ("[[workers]]\nfault = 'corrupt:3'", "table 1: the fault 'corrupt'"),
        ("[[workers]]\nfault = 'rate:3'\nmean = 1", "fixes the time for a row"),
    ],
)
def test_a_bad_fleet_file_is_named(refusal, tmp_path, text, cause):
    path = tmp_path / "fleet.toml"
    path.write_text(text, encoding="latin-1")
    message = refusal("--fleet", path)
    assert cause in message
    assert str(path) in message


@pytest.mark.parametrize("trials", [1, 2])
def test_figures_are_drawn_with_their_numbers(sc3, monkeypatch, tmp_path, trials):
    settings = {rows: Setting(8, 4, rows=rows) for rows in (20, 40)}
    small = tuple(Experiment(name, "", "R", settings, name == "gap") for name in ("delay", "gap"))
    monkeypatch.setattr(command, "evaluate", functools.partial(evaluate, experiments=small))
    *pictures, numbers = sc3("--figures", tmp_path / "new", "--trials", trials).splitlines()
    assert [imread(picture).std() > 0.05 for picture in pictures] == [True, True]
    rows = csv.reader(Path(numbers).read_text().splitlines()[1:])
    mean = {(figure, series): float(y) for figure, attack, series, x, y, _ in rows}
    saved = mean["delay", "hw-only"] - mean["delay", "salvage"]
    assert mean["gap", "salvage"] == pytest.approx(saved, rel=1e-5)


def test_the_docs_hold_every_figure():
    folder = Path(__file__).parents[2] / "docs/figures"
    assert {f"{each.name}.png" for each in EXPERIMENTS} <= {p.name for p in folder.iterdir()}


def test_figures_need_a_folder_and_matplotlib(refusal, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    assert "cannot write the figures" in refusal("--figures", tmp_path / "file")
    monkeypatch.delitem(sys.modules, "sc3._simulator.plots")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "sc3-edge[plot]" in refusal("--figures", tmp_path, code=1)
