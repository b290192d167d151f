"""Pictures of how the clusters relate and where they lie: the tree, the means and the map."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.pieces import pieces_of
from gnrfm_scale.partition.linkage import cut
from gnrfm_scale.report import style
from gnrfm_scale.report.findings import ResultLike, findings_of
from gnrfm_scale.report.tally import read_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TIPS = 64
MOST_LINES = 10
_LONGEST_SIDE = 800


def plot_tree(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """The top of the hierarchy: the clusters, how they would merge, and how they would split."""
    findings = findings_of(result)
    linkage = findings.described("linkage")
    k = findings.facts.n_clusters
    hierarchy = findings.model.hierarchy
    assert hierarchy
    n_leaves = len(linkage) + 1
    n_tips = min(n_leaves, MOST_TIPS, max(2 * k, k + 8))
    ax = style.prepare(
        ax,
        "cluster" if k <= n_tips else "clusters in the branch",
        "number of clusters",
        style.BANNER,
    )
    # The merge from c + 1 clusters to c is drawn at c + 0.5, since the linkage's own heights crowd
    # together at the top.
    levels = np.arange(2 * n_leaves - 1, 0, -1) + 0.5
    first_leaf = list(range(n_leaves))
    for pair in linkage[:, :2].astype(int):
        first_leaf.append(min(first_leaf[node] for node in pair))
    top = linkage[n_leaves - n_tips :, :2].astype(int)
    tips = _in_order(top, 2 * n_leaves - n_tips)
    clusters = hierarchy.clusters
    colours = style.cluster_colours(hierarchy.n_clusters)
    place = {tip: float(at) for at, tip in enumerate(tips)}
    levels[tips] = bottom = 1.25 * n_tips + 0.5
    for node, (left, right) in enumerate(top.tolist(), 2 * n_leaves - n_tips):
        place[node] = (place[left] + place[right]) / 2
        is_inside = node < 2 * n_leaves - k
        ax.plot(
            [place[left], place[left], place[right], place[right]],
            levels[[left, node, node, right]],
            color=colours[clusters[first_leaf[node]]] if is_inside else style.MUTED,
            linewidth=1.3,
        )
    leaves = [first_leaf[tip] for tip in tips]
    if k <= n_tips:
        tip_labels = clusters[leaves]
        tip_colours = [colours[label] for label in tip_labels]
        ax.scatter(range(n_tips), [bottom] * n_tips, 22, tip_colours, zorder=3)
        labels = np.unique(tip_labels)
        ax.set_xticks([np.flatnonzero(tip_labels == it).mean() for it in labels], map(str, labels))
        ax.axhline(k, color=style.INK, linestyle=":", linewidth=1, label="this result")
        style.add_legend(ax)
    else:
        branches = cut(linkage, n_tips)
        counts = np.bincount(branches[np.unique(clusters, return_index=True)[1]])
        ax.set_xticks(range(n_tips), map(str, counts[branches[leaves]]))
    ax.set_yscale("log")
    ticks = [count for count in (1, 2, 3, 5, 10, 20, 50) if count <= n_tips]
    ax.set_yticks(ticks, map(str, ticks))
    ax.minorticks_off()
    ax.set_ylim(1.1 * bottom, 0.9)
    crowded = {"labelsize": 8, "rotation": 90} if k > MOST_TIPS // 2 else {}
    ax.tick_params(axis="x", length=0, **crowded)
    ax.set_xlim(-1, n_tips)
    return ax


def plot_cluster_means(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """The means of the ten largest clusters along the features, such as a cube's spectra."""
    findings = findings_of(result)
    means = findings.described("cluster_means")
    colours = style.cluster_colours(len(findings.sizes))
    ax = style.prepare(ax, "feature", "mean", style.SQUARE)
    for label in findings.largest(MOST_LINES):
        ax.plot(means[label], color=colours[label], linewidth=1.2, label=str(label))
    style.count_along(ax.xaxis)
    if ax.lines:
        style.add_legend(ax, columns=len(ax.lines))
    return ax


def plot_label_map(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """Each pixel in its cluster's colour. Of a grid with more than two axes, the middle plane."""
    findings = findings_of(result)
    if findings.grid is None:
        raise InputError(
            "The result's samples are not the pixels of an image. Cluster one with "
            f"{input_option('pixels', True)}."
        )
    *leading, height, width = findings.grid
    plane = int(np.ravel_multi_index([size // 2 for size in leading], leading)) if leading else 0
    step = math.ceil(max(height, width) / _LONGEST_SIDE)
    labels = findings.columns["labels"]
    shown = partial(_shown_pixels, labels, plane * height * width, (height, width), step)
    found = np.concatenate(list(findings.mapper(shown, pieces_of(labels))))
    ax = style.prepare(ax, "column", "row", style.SQUARE)
    label_grid = found.reshape(math.ceil(height / step), -1)
    image = style.cluster_pixels(label_grid, len(findings.sizes), "#ffffff")
    ax.imshow(image, extent=(0, width, height, 0), interpolation="none")
    ax.spines[:].set(visible=True, color=style.GRID)
    return ax


def _shown_pixels(
    labels: Any, first: int, shape: tuple[int, int], step: int, rows: slice
) -> np.ndarray:
    """The labels in `rows` on every `step`th row and column of the plane that starts at `first`."""
    row, column = np.divmod(np.arange(rows.start, rows.stop) - first, shape[1])
    is_shown = (row >= 0) & (row < shape[0]) & (row % step == 0) & (column % step == 0)
    return read_rows(labels, rows)[is_shown] if is_shown.any() else np.empty(0, np.int32)


def _in_order(merges: np.ndarray, first_node: int) -> list[int]:
    """The tips of a tree's last merges, from left to right. `first_node` is the first merge's."""
    tips = []
    waiting = [first_node + len(merges) - 1]
    while waiting:
        if (node := waiting.pop()) < first_node:
            tips.append(node)
        else:
            waiting += merges[node - first_node, ::-1].tolist()
    return tips
