"""The map of all samples, and the paper's Figures 3 and 4: pictures of a sample's affinity."""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.manifold import TSNE
from threadpoolctl import threadpool_limits

from gnrfm_scale.report import style
from gnrfm_scale.report.findings import Findings, ResultLike, SampleAffinity, findings_of
from gnrfm_scale.report.scatter import middle_of
from gnrfm_scale.report.wording import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 250
_MOST_NAMED = 30
_LONGEST_CAPTION = 24
_FEWEST_FOR_TSNE = 4
_TSNE_ITERATIONS = 500


def plot_map(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """The samples on the map, or a bounded draw of them, by cluster. Rings mark rare clusters."""
    findings = findings_of(result)
    scatter = findings.scatter
    ax = style.prepare(ax, size=style.SQUARE)
    colours = np.array([*style.cluster_colours(len(findings.sizes)), style.MUTED])
    area = float(np.clip(9000 / max(1, len(scatter.points)), 1, 30))
    x, y = scatter.points.T
    ax.scatter(x, y, area, colours[scatter.labels], linewidths=0, rasterized=True)
    middles = scatter.middles(np.arange(len(findings.sizes)))
    if rare := [label for label in middles if findings.is_rare[label]]:
        x, y = np.array([middles[label] for label in rare]).T
        ax.scatter(x, y, 60, "none", edgecolors=colours[rare].tolist())
    for label, middle in middles.items() if len(middles) <= _MOST_NAMED else ():
        _draw_label(ax, findings, label, middle, colours[label])
    ax.set_aspect("equal", "datalim")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set(visible=True, color=style.GRID)
    return ax


def plot_affinity(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """The affinity among at most 1,500 random samples, sorted by cluster."""
    findings = findings_of(result)
    shown = findings.shown
    ax = style.prepare(ax, "samples, by cluster", size=style.SQUARE)
    n = len(shown.labels)
    cells, cell_labels = _pooled(shown)
    # A few strong links must not wash out the blocks, so the scale is a square root and ends
    # below the maximum.
    inside = cells[(cell_labels[:, None] == cell_labels) & (cells > 0)]
    top = np.quantile(inside, 0.9) if len(inside) else cells.max() or 1
    shades = np.sqrt(np.clip(cells / top, 0, 1))
    ax.imshow(shades, "Blues", vmin=0, vmax=1, extent=(0, n, n, 0), interpolation="none")

    labels, starts, counts = np.unique(shown.labels, return_index=True, return_counts=True)
    colours = np.array(style.cluster_colours(len(findings.sizes)))[labels]
    strip: dict[str, Any] = {"colors": colours, "clip_on": False, "linewidth": 5}
    ax.hlines(np.full(len(starts), 1.018 * n), starts, starts + counts, **strip)
    ax.vlines(np.full(len(starts), -0.018 * n), starts, starts + counts, **strip)
    middles = starts + counts / 2
    named = _spaced(middles, n / (12 if labels[-1] >= 10 else 25))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(middles[named], [str(label) for label in labels[named]])
    ax.set(xlim=(0, n), ylim=(n, 0))
    ax.tick_params(length=0, pad=11)
    ax.spines[:].set(visible=True, color=style.GRID)
    return ax


def plot_tsne(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """A t-SNE map of the affinity among at most 1,500 random samples, coloured by cluster."""
    findings = findings_of(result)
    shown = findings.shown
    ax = style.prepare(ax, size=style.SQUARE)
    places = _tsne(shown, findings.facts.parameters.random_state)
    colours = np.array(style.cluster_colours(len(findings.sizes)))
    area = float(np.clip(9000 / len(places), 9, 50))
    ax.scatter(places[:, 0], places[:, 1], area, colours[shown.labels], alpha=0.85, linewidths=0)
    labels = np.unique(shown.labels)
    for label in labels if len(labels) <= _MOST_NAMED else ():
        middle = middle_of(places[shown.labels == label])
        _draw_label(ax, findings, label, middle, colours[label])
    ax.set(xticks=[], yticks=[])
    ax.margins(0.08)
    ax.spines[:].set(visible=True, color=style.GRID)
    return ax


def _draw_label(ax: "Axes", findings: Findings, label: int, place: Any, colour: str) -> None:
    caption = shortened(findings.names[label] or str(label), _LONGEST_CAPTION)
    badge = {"boxstyle": "round,pad=0.25", "fc": "white", "ec": colour, "alpha": 0.9}
    centred: dict[str, Any] = {"ha": "center", "va": "center", "textcoords": "offset points"}
    # Between two dollar signs, matplotlib would take a name for a formula.
    plain: dict[str, Any] = {"size": 9, "color": style.INK, "parse_math": False}
    ax.annotate(caption, place, (0, 11), bbox=badge, **plain, **centred)


def _pooled(shown: SampleAffinity) -> tuple[np.ndarray, np.ndarray]:
    """Means over square cells, and each cell's cluster. Single links would vanish on a screen."""
    n = len(shown.labels)
    count = min(n, _MOST_CELLS)
    starts = np.arange(count) * n // count
    widths = np.diff(starts, append=n)
    sums = np.add.reduceat(np.add.reduceat(shown.affinity, starts, axis=0), starts, axis=1)
    pairs = np.outer(widths, widths) - np.diag(widths)
    return sums / np.maximum(pairs, 1), shown.labels[starts + widths // 2]


def _spaced(positions: np.ndarray, gap: float) -> list[int]:
    """The indices of those ascending positions that leave room for a tick label."""
    kept = [0]
    for index, position in enumerate(positions):
        if position - positions[kept[-1]] >= gap:
            kept.append(index)
    return kept


def _tsne(shown: SampleAffinity, seed: int) -> np.ndarray:
    """t-SNE of the affinity. That of the embedding would show tight clusters in any data."""
    n = len(shown.labels)
    if n < _FEWEST_FOR_TSNE:
        angles = 2 * np.pi * np.arange(n) / n
        return np.column_stack([np.cos(angles), np.sin(angles)])
    # t-SNE weighs a neighbour by exp(−βd²), which these distances make a power of the affinity.
    relative = shown.affinity.astype(np.float64) / (shown.affinity.max() or 1)
    distances = np.sqrt(-np.log(np.clip(relative, 1e-12, 1)))
    np.fill_diagonal(distances, 0)
    per_cluster = n / len(np.unique(shown.labels))
    tsne = TSNE(
        perplexity=min(np.clip(per_cluster / 2, 5, 30), (n - 1) / 3),
        metric="precomputed",
        init=_tsne_start(shown.points, seed),
        max_iter=_TSNE_ITERATIONS,
    )
    # One thread gives the same map every time.
    with threadpool_limits(1, "openmp"):
        return tsne.set_output(transform="default").fit_transform(distances)


def _tsne_start(points: np.ndarray, seed: int) -> np.ndarray:
    """A projection of the embedding, since from a random start t-SNE tears groups apart."""
    rng = np.random.default_rng(seed)
    projected = points @ rng.standard_normal((points.shape[1], 2))
    return 1e-4 * (projected + 0.1 * rng.standard_normal(projected.shape)).astype(np.float32)
