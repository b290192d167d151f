import json
import sys

import numpy as np
import pytest
from PIL import Image

from gnrfm_scale.synthetic import Subspaces


@pytest.fixture
def reproduce(example, monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["reproduce_paper.py", *map(str, arguments)])
        example("reproduce_paper").main()
        return capsys.readouterr()

    return run


def test_quick_runs_every_method_and_matches_the_paper(reproduce, tmp_path):
    saved = tmp_path / "cells.json"
    printed = reproduce(
        "--quick", "--time-limit", 3600, "--cells", saved, "--figures", tmp_path
    ).out
    cells = {(cell["method"], cell["mu_v"]): cell for cell in json.loads(saved.read_text())}
    assert all(len(cell["fits"]) == 1 for cell in cells.values())
    for method in ("HMFALM", "LADMAP", "IRLS", "AALM"):
        assert cells[method, 20]["fits"][0]["accuracy"] >= 95
        assert f"| {method}, μ_V = 20 |" in printed
    assert cells["defaults", None]["fits"][0]["accuracy"] >= 97
    assert "(26.83)" in printed
    for number in (1, 2, 3, 4):
        with Image.open(tmp_path / f"figure-{number}.png") as image:
            assert np.ptp(image.convert("L")) > 200
    assert reproduce("--show", "--cells", saved).out == printed


def test_a_rerun_replaces_only_its_own_cells(reproduce, tmp_path):
    saved = tmp_path / "cells.json"
    reproduce("--quick", "--methods", "closed-form", "HMFALM", "--cells", saved)
    reproduce("--quick", "--methods", "closed-form", "--seeds", 2, "--cells", saved)
    counts = {(cell["method"], len(cell["fits"])) for cell in json.loads(saved.read_text())}
    assert counts == {("closed-form", 2), ("HMFALM", 1)}


def test_real_tables_run_on_a_data_folder(reproduce, tmp_path, monkeypatch):
    def draw(n_classes):
        return Subspaces([20] * n_classes, 30, dimension=2, noise=0).draw()

    two, three, five = draw(2), draw(3), draw(5)
    arrays = {"a__X": two.X, "a__y": two.labels, "b__X": three.X, "b__y": three.labels}
    np.savez(tmp_path / "hopkins155.npz", **arrays)
    np.savez(tmp_path / "har_recomputed.npz", X=five.X, y=five.labels)
    monkeypatch.setenv("GNRFM_DATA", str(tmp_path))
    printed = reproduce("--tables", 6, 7, 9, "--methods", "AALM", "--brief")
    assert "| all motions | 100.0 (96.9) |" in printed.out
    assert "| HAR | 100.0 (80.3) |" in printed.out
    assert "HAR (features recomputed)" in printed.out
    assert "Table 9 is skipped" in printed.err


def test_a_baseline_over_its_limits_is_marked_not_run(example):
    cases, runs = example("paper.cases"), example("paper.runs")

    def notes(time_limit, memory_limit):
        choices = runs.Choices(["IRLS"], time_limit, memory_limit, None)
        chosen = cases.synthetic_cases(2, cases.SIZES[:2], 1, 1)
        cells = dict(runs.run_table(2, chosen, choices))
        assert example("paper.tables").render(cells, brief=False).count("not run") == 6
        return [cell.note for cell in cells.values()]

    assert notes(0, 10**9) == ["over 0 s"] * 3 + ["a smaller case took over 0 s"] * 3
    assert all("may use 1 kB" in note for note in notes(60, 1000))


def test_shortfalls_and_ratios_come_from_the_cells(example):
    cells = example("paper.cells")

    def cell(seconds, *accuracies):
        return cells.Cell(
            [cells.Fit(seconds, 9, value, 0.9, 200, 50, True) for value in accuracies]
        )

    printed = example("paper.tables").render(
        {
            cells.Key(2, "10,20,200,5", 10, "AALM"): cell(2, 96, 97),
            cells.Key(2, "10,20,200,5", 20, "AALM"): cell(2, 97.5),
            cells.Key(2, "10,20,200,5", 10, "LADMAP"): cell(50, 98),
        },
        brief=True,
    )
    assert "| 2 | 10,20,200,5 | AALM, μ_V = 10 | 96.50 | 100.00 |" in printed
    assert "| 97.50 |" not in printed
    assert "| 2 | LADMAP | 1 | 25 | 25 to 25 | 13 |" in printed


@pytest.mark.parametrize(
    "arguments",
    [["--seeds", 0], ["--show"], ["--quick", "--tables", 6], ["--data", "no such folder"]],
)
def test_bad_arguments_are_usage_errors(reproduce, arguments):
    with pytest.raises(SystemExit, match="2"):
        reproduce(*arguments)
