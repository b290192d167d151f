"""One method's results on one case of a table, and the JSON file that keeps them."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

DEFAULTS = "defaults"


class Key(NamedTuple):
    table: int
    case: str
    #: Names the group of columns. None for our defaults, which take no parameter from the paper.
    mu_v: int | None
    method: str


@dataclass(frozen=True)
class Measures:
    seconds: float
    iterations: float
    #: Percent.
    accuracy: float
    nmi: float


@dataclass(frozen=True)
class Fit(Measures):
    n_samples: int
    rank: int
    converged: bool


@dataclass(frozen=True)
class Cell:
    #: One for each random draw or video sequence.
    fits: list[Fit] = field(default_factory=list)
    #: Why there are no fits, or else what a reader should know about them.
    note: str = ""

    def mean(self) -> Measures:
        """Accuracy is over all samples, like the paper's "total accuracy" on Hopkins155."""
        return Measures(
            fmean(fit.seconds for fit in self.fits),
            fmean(fit.iterations for fit in self.fits),
            fmean([fit.accuracy for fit in self.fits], [fit.n_samples for fit in self.fits]),
            fmean(fit.nmi for fit in self.fits),
        )


Cells = dict[Key, Cell]


def save_cells(cells: Cells, path: Path) -> None:
    entries = [key._asdict() | asdict(cell) for key, cell in cells.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    # An interrupted run must not cost the cells that it had finished.
    partial = path.with_name(path.name + ".partial")
    partial.write_text(json.dumps(entries, indent=1))
    partial.replace(path)


def load_cells(path: Path) -> Cells:
    return {
        Key(*(entry[name] for name in Key._fields)): Cell(
            [Fit(**fit) for fit in entry["fits"]], entry["note"]
        )
        for entry in json.loads(path.read_text())
    }
