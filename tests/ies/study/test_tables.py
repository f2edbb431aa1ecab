import csv
import gzip
import itertools

import numpy as np
import pytest

from ies import study
from ies._cli import main
from ies.study._tables import read_table

TEXT = "block,layout,ms\n16,row,4.5\n128,row,2\n32,col,\n128,col,8\n"


def read(tmp_path, content, name="t.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(tmp_path / name)


def test_variables_are_indices_and_a_failure_is_the_worst(tmp_path):
    table = read(tmp_path, TEXT)
    assert (table.name, table.sizes.tolist(), table.minimum) == ("t", [3, 2], 2)
    assert table.look_up(np.array([[0, 1], [2, 1], [1, 0], [2, 0]])).tolist() == [4.5, 2, 8, 8]


def test_a_word_may_stand_among_numbers(tmp_path):
    table = read(tmp_path, "depth,loss\nNone,1\n10,2\n9,3\n")
    assert table.values.tolist() == [3, 2, 1]


def test_repeated_measurements_are_averaged(tmp_path):
    assert read(tmp_path, TEXT + "128.0,row,4\n").minimum == 3


def test_a_missing_configuration_moves_to_the_nearest_in_scaled_indices(tmp_path):
    rng = np.random.default_rng(0)
    grid = np.array(list(itertools.product(range(12), range(2), range(4))))
    kept = grid[(rng.random(len(grid)) < 0.3) | (grid[:, 1:] == 0).all(1)]
    table = read(tmp_path, "a,b,c,y\n" + "".join(f"{2**a},{b},{c},1\n" for a, b, c in kept))
    for point, moved in zip(grid, table.snap(grid)):
        least = min(np.linalg.norm((point - row) / [11, 1, 3]) for row in kept)
        assert moved.tolist() in kept.tolist()
        assert np.linalg.norm((point - moved) / [11, 1, 3]) == pytest.approx(least)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(TEXT.encode()), "t.csv.gz"),
        (TEXT.encode("utf-8-sig"), "t.CSV"),
        (TEXT.replace(",", "\t").encode("utf-16"), "t.tsv"),
        (TEXT.replace(",", ";"), "t.csv"),
        (TEXT.replace(",", " , ").replace("\n", "\r\n\r\n"), "t.csv"),
        (TEXT.replace("\n", ",\r") + ",,,", "t.csv"),
        (TEXT.replace("col,\n", "col,NA\n").replace("ms", '"time; in; whole; ms"'), "t.csv"),
        (TEXT.replace("16,row", "16,\uff52ow").replace("4.5", "4\uff0e5"), "t.csv"),
        ("".join(f"gpu,{line}\n" for line in TEXT.split()), "t.csv"),
        ("\n".join([TEXT.split()[0], *TEXT.split()[:0:-1]]), "t.csv"),
    ],
    ids=[
        "gzip",
        "bom",
        "utf16",
        "semicolons",
        "spaces",
        "empty-column",
        "na",
        "wide",
        "constant-column",
        "order",
    ],
)
def test_other_spellings_give_the_same_table(content, name, tmp_path):
    table = read(tmp_path, content, name)
    assert (table.name, table.digest) == ("t", read(tmp_path, TEXT).digest)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "header"),
        (TEXT.partition("\n")[2], "first line"),
        ("My results\n" + TEXT, "first line"),
        (TEXT.replace(",", ";").replace("4.5", "4,5"), "line 2 has '4,5'"),
        (TEXT.replace("128,row", '"1,024",row'), "line 3 has '1,024'"),
        (TEXT.replace("4.5", "4,5"), "line 2 does not have one cell"),
        (TEXT.replace("col,\n", "col\n"), "line 4 does not have one cell"),
        (TEXT.replace("4.5", "slow"), "line 2 has 'slow'"),
        (TEXT + "Total,,14.5\n", "line 6"),
        (TEXT.replace("row", "r\xe9").encode("cp1252"), "line 2 is not UTF-8"),
        (TEXT.replace("16,row", "16,Row"), "line 3 has 'row'.*one spelling"),
        (TEXT.replace("16,", "16 kB,"), "line 2 has '16 kB'"),
        ("a,y\n1,\n2,\n", "no measurement"),
        ("a,y\n1,2\n1,3\n", "two different"),
    ],
)
def test_a_doubtful_table_is_refused(content, words, tmp_path):
    with pytest.raises(ValueError, match=rf"t\.csv.*{words}"):
        read(tmp_path, content)


def test_the_command_on_a_folder_of_tables(tmp_path, capsys):
    (tables := tmp_path / "tables").mkdir()
    (tables / "=a.csv").write_text(TEXT)
    (tables / "b.csv").write_text("k,y\n" + "".join(f"{k},{1 + k}\n" for k in range(99)))
    (tables / "README.md").write_text("Not a table.")
    command = ["bench", f"--out={tmp_path / 'out'}", "--problems", str(tables), "--jobs=1"]
    command += ["--methods", "lattice", "random", "--budget=50"]
    assert main(command) == 0 and "lead over lattice" in capsys.readouterr().out
    runs = study.load(tmp_path / "out")
    # Six points move to four rows, and each row is paid for once.
    assert all(run["solved"] and run["evaluations"] <= 4 for run in runs if run["problem"] == "=a")
    rows = list(csv.DictReader((tmp_path / "out/scores.csv").read_text().splitlines()))
    best = [1 if run["solved"] else 1 + run["x"][0] for run in runs if run["method"] == "random"]
    assert (rows[-1]["method"], rows[-1]["evaluations"]) == ("random", "50")
    assert float(rows[-1]["score"]) == pytest.approx(np.mean(1 / np.array(best)))
    assert "'=a" in (tmp_path / "out/summary.csv").read_text()

    (tables / "=a.csv").write_text(TEXT.replace("4.5", "1"))
    assert main(command) == 1 and "other contents" in capsys.readouterr().err
