"""The manual: its walkthrough runs as written, and its links lead somewhere."""

import csv
import re
import shlex
from pathlib import Path

import pytest

from gnrfm_scale.cli.main import main
from gnrfm_scale.parameters import RULES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", it.lower()).replace(" ", "-") for it in headings}


def table(name):
    with open(name, newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+://)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_lists_every_page():
    readme = prose(PAGES[0])
    assert not [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in readme]


def test_every_parameter_has_a_row():
    rows = re.findall(r"^\| `(\w+)`", prose(ROOT / "docs" / "parameters.md"), re.MULTILINE)
    assert sorted(rows) == sorted(RULES)


def test_the_walkthrough_runs_as_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in FENCE.findall((ROOT / "docs" / "walkthrough.md").read_text("utf-8")):
        if language == "python":
            exec(code, names)
            continue
        for program, *arguments in map(shlex.split, code.splitlines()):
            assert program == "gnrfm-scale"
            assert main(arguments) == 0, capsys.readouterr().err

    printed = capsys.readouterr()
    assert "warning:" not in printed.err
    assert "samples: 1500\nfeatures: 64\n" in printed.out
    fitted, taught = map(float, re.findall(r"accuracy: ([\d.]+)", printed.out))
    assert taught > fitted > 0.8
    named = {row["name"] for row in table("named.csv")}
    assert named == {row["name"] for row in table("clusters.csv")} == set(names["words"])
    labels, new = table("labels.csv"), table("new-labels.csv")
    assert [row["id"] for row in labels + new] == [f"scan-{i}" for i in range(1797)]
    assert len({(row["label"], row["label_5"]) for row in labels}) == 10
    assert {(row["label"] == "-1", float(row["confidence"]) < 0.5) for row in new} == {
        (True, True),
        (False, False),
    }
    for name in ("map.csv", "updated.csv"):
        assert {int(row["label"]) for row in table(name)} == set(range(11)) - {7}
    assert "scan-" in Path("result.html").read_text("utf-8")
