"""The paper's Figures 1 to 5 and 7, as PNG files."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.manifold import TSNE

from gnrfm_scale import GNRFM
from gnrfm_scale.affinity.representation import skinny_svd_map
from gnrfm_scale.affinity.svd import squared_cosines
from gnrfm_scale.errors import require
from gnrfm_scale.solver.kernels import State, advance
from gnrfm_scale.spectral.rows import unit_rows
from paper import cases, datasets
from paper.absolute_affinity import absolute_affinity
from paper.cases import Setting, Size
from paper.datasets import Labelled
from paper.methods import aalm_representation, warm_up

_VARIANTS = {
    "ALM, inner loop to convergence": ("purple", {"inner_iter": "converge", "drop_columns": False}),
    "ALM, five inner steps": ("green", {"inner_iter": 5, "drop_columns": False}),
    "one inner step, zero columns kept": ("red", {"drop_columns": False}),
    "AALM": ("blue", {}),
}
# The printed reading drops hardly a column here, so two of the curves would be one.
_CONVERGENCE_SETTING = Setting(0.5, 1, 50, "scaled")
_MOST_POINTS = 2000


def draw_convergence(folder: Path, size: Size) -> None:
    """Figures 1 and 2."""
    warm_up()
    draw = size.source(noise=0.05, seed=0).draw()
    residual_axes = _axes(f"Figure 1: convergence on {tuple(size)}", "‖UV + E − X‖ / ‖X‖")
    noise_axes = _axes(f"Figure 2: noise recovered on {tuple(size)}", "‖E − E₀‖ / ‖E₀‖")
    for label, (colour, options) in _VARIANTS.items():
        parameters = _CONVERGENCE_SETTING.solver_parameters() | options
        model = GNRFM(**parameters, block_size=len(draw.X)).fit(draw.X)
        seconds = np.cumsum([entry["seconds"] for entry in model.history_])
        state, misses = State.start(draw.X.shape, draw.X.dtype), []
        for step in model._factored.steps:
            advance(draw.X, state, step)
            misses.append(np.linalg.norm(state.E - draw.noise) / np.linalg.norm(draw.noise))
        style = {"color": colour, "marker": ".", "label": label}
        residual_axes.semilogy(seconds, [entry["residual"] for entry in model.history_], **style)
        noise_axes.plot(seconds, misses, **style)
    for number, axes in enumerate((residual_axes, noise_axes), start=1):
        axes.set_xlabel("seconds")
        axes.legend()
        _save(axes, folder, number)


def draw_synthetic_affinity(folder: Path) -> None:
    """Figures 3 and 4."""
    draw = cases.SIZES[0].source(noise=0.05, seed=0).draw()
    W, labels = _affinity(Labelled(draw.X, draw.labels), cases.SYNTHETIC[-1])
    axes = _axes("Figure 3: affinity of the synthetic samples", "sample")
    axes.set_xlabel("sample")
    axes.figure.colorbar(axes.imshow(W, interpolation="nearest"))
    _save(axes, folder, 3)
    _draw_tsne(folder, 4, "synthetic samples", W, labels)


def draw_har(folder: Path, data_folder: Path | None) -> None:
    """Figure 5."""
    data = datasets.har(data_folder)
    _draw_tsne(folder, 5, data.caveat or "HAR", *_affinity(data, cases.HAR))


def draw_yale_b(folder: Path, data_folder: Path | None) -> None:
    """Figure 7."""
    (data,) = cases.subjects(8, data_folder, 5)
    _draw_tsne(folder, 7, "five Yale B subjects", *_affinity(data, cases.FACES))


def _affinity(data: Labelled, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """AALM's W on as many samples as a picture can show, and their classes."""
    Z, _ = aalm_representation(data.X, setting)
    P, V = Z.P, Z.V
    shown = np.sort(np.random.default_rng(0).permutation(len(P))[:_MOST_POINTS])
    if setting.affinity == "svd":
        rows = unit_rows(P @ skinny_svd_map(P, V @ V.T))[shown]
        return squared_cosines(rows, rows), data.labels[shown]
    return absolute_affinity(P[shown], V[:, shown]), data.labels[shown]


def _draw_tsne(folder: Path, number: int, what: str, W: np.ndarray, labels: np.ndarray) -> None:
    points = TSNE(perplexity=min(30, len(W) / 4), random_state=0).fit_transform(unit_rows(W))
    axes = _axes(f"Figure {number}: t-SNE of the affinity, {what}", "")
    for label in np.unique(labels):
        axes.scatter(*points[labels == label].T, s=10, label=str(label))
    axes.set(xticks=[], yticks=[])
    axes.legend(title="true class", loc="center left", bbox_to_anchor=(1, 0.5))
    _save(axes, folder, number)


def _axes(title: str, ylabel: str) -> Any:
    figure = require("matplotlib.figure", "report", "Drawing figures").Figure(layout="constrained")
    return figure.add_subplot(title=title, ylabel=ylabel)


def _save(axes: Any, folder: Path, number: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    axes.figure.savefig(folder / f"figure-{number}.png", dpi=130)
