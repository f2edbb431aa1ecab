"""The README's and the manual's code, the docstrings' and the examples."""

import ast
import doctest
import importlib
import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in MANUAL if "```python" in page.read_text("utf-8")]

SOURCES = [
    path.relative_to(ROOT)
    for package in ("discrete_lattice", "ies")
    for path in sorted(ROOT.glob(f"{package}/**/*.py"))
    if ">>>" in path.read_text("utf-8")
]


@pytest.fixture
def example(capsys, monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def last_number(text, after):
    return float(re.search(after + r"\D*([\d.]+\d)", text)[1])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), {})


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_tables_are_short_and_full(page):
    for table in re.findall(r"(?m)(?:^\|.*\n)+", page.read_text("utf-8")):
        header, _, *rows = table.splitlines()
        assert len(rows) <= 15, header
        cells = {cell.strip() for row in (header, *rows) for cell in row[1:-1].split("|")}
        assert not cells & {"", "-", "inf", "nan"}, header


@pytest.mark.parametrize("path", SOURCES, ids=str)
def test_docstring_examples(path):
    # Read from the source: doctest's own search passes over what names its package as its home.
    module = importlib.import_module(".".join(path.with_suffix("").parts).removesuffix(".__init__"))
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for node in ast.walk(ast.parse((ROOT / path).read_text("utf-8"))):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            text, name = ast.get_docstring(node) or "", getattr(node, "name", path.stem)
            runner.run(doctest.DocTestParser().get_doctest(text, vars(module), name, str(path), 0))
    assert runner.tries and not runner.failures


def test_quickstart_matches_the_fits_made_with_scipy(example):
    out = example("quickstart")
    assert "DoubleGeometric: loc 0.4289, scale 1.5001, log-likelihood -804.035" in out
    assert "RoundedNormal: loc 0.3158, scale 1.8907, log-likelihood -785.620" in out
    assert "f = 0.0 " in out


@pytest.mark.slow
def test_noisy_counts(example):
    out = example("noisy_counts")
    assert (
        last_number(out, "error of the recovered") < last_number(out, "error of the released") / 2
    )
    assert last_number(out, "Rate") == pytest.approx(4, abs=0.7)


def test_learn_correlation(example):
    assert last_number(example("learn_correlation"), "Largest error") < 0.04


def test_verify_pmf(example):
    assert "Swapped fails with sampler" in example("verify_pmf")


def test_evotorch(example):
    pytest.importorskip("evotorch")
    assert "Best distance: 0.0" in example("evotorch_ga")


def test_gallery(example, tmp_path):
    example("gallery", tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"families.png", "correlated.png"}


def test_reduced_basis(example, tmp_path):
    example("reduced_basis", tmp_path)
    assert (tmp_path / "reduced-basis.png").stat().st_size > 10_000


SEASON = "Team 1,FT,Team 2\n" + "Köln,4-0,B\nB,2-0,C\nC,0-5,Köln\n" * 4 + "B,,Köln\n"


def test_football(example, tmp_path):
    (path := tmp_path / "season.csv").write_text(SEASON, "utf-8")
    out = example("football", path, "--draws", 30)
    assert "12 matches" in out and [line.split()[-1] for line in out.splitlines()[2:]] == [
        "Köln",
        "B",
        "C",
    ]
    for content, message in (
        (SEASON.encode("cp1252"), "--encoding"),
        (SEASON.replace("2-0", "2-Jan").encode(), "line 3"),
    ):
        path.write_bytes(content)
        with pytest.raises(SystemExit, match=message):
            example("football", path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_football_reads_a_spreadsheets_export(encoding, tmp_path):
    text = "Season, by round\n\n" + SEASON.replace(",", " ; ").replace("-", "\N{EN DASH}").replace(
        "FT", "ft"
    )
    (path := tmp_path / "season.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    read = runpy.run_path(str(ROOT / "docs/examples/football.py"))["read_matches"]
    assert read(path, "utf-8") == [("Köln", "B", 4), ("B", "C", 2), ("C", "Köln", -5)] * 4
