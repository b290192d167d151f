"""The charts of a result's sizes, scores and fit."""

from typing import TYPE_CHECKING

import numpy as np

from gnrfm_scale.report import style
from gnrfm_scale.report.findings import ResultLike, findings_of
from gnrfm_scale.report.tally import CONFIDENT, Histogram
from gnrfm_scale.report.wording import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED_BARS = 16
_MOST_SPACED_BARS = 40
_MOST_BARS = 100


def plot_cluster_sizes(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """A bar for the number of samples in each cluster."""
    sizes = findings_of(result).sizes
    ax = _chart(ax, "cluster", "samples")
    labels = np.arange(len(sizes))
    if len(sizes) <= _MOST_BARS:
        width = 0.75 if len(sizes) <= _MOST_SPACED_BARS else 1
        ax.bar(labels, sizes, width, color=style.cluster_colours(len(sizes)), antialiased=width < 1)
    else:
        # Thousands of separate bars would take many seconds to draw.
        ax.stairs(sizes, np.arange(len(sizes) + 1) - 0.5, fill=True, color=style.ACCENT)
    style.count_along(ax.xaxis)
    style.count_along(ax.yaxis)
    if len(sizes) <= _MOST_NUMBERED_BARS:
        ax.set_xticks(labels)
    ax.set_xlim(-0.9, len(sizes) - 0.1)
    return ax


def plot_confidence(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """A histogram of every sample's confidence."""
    histogram = findings_of(result).tally.confidence
    colours = np.where(histogram.edges[:-1] < CONFIDENT, style.WARM, style.ACCENT)
    return _histogram(ax, histogram, "confidence", colours)


def plot_outlier_scores(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """A histogram of every sample's outlier score."""
    return _histogram(ax, findings_of(result).tally.outlier_score, "outlier score", style.ACCENT)


def plot_eigenvalues(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """The leading eigenvalues of the normalized affinity. Clear clusters leave a gap."""
    model = findings_of(result).model
    values = model.eigenmap.eigenvalues
    k = model.partition.n_in_use
    ax = _chart(ax, "position", "eigenvalue")
    positions = np.arange(1, len(values) + 1)
    size = 5 if len(values) <= 50 else 2.5
    ax.plot(positions[:k], values[:k], "o", color=style.ACCENT, ms=size, label="one per cluster")
    if len(values) > k:
        ax.plot(positions[k:], values[k:], "o", color=style.MUTED, ms=size, label="the next ones")
        ax.axvline(k + 0.5, color=style.MUTED, linestyle=":", linewidth=1)
    ax.ticklabel_format(axis="y", useOffset=False)
    style.count_along(ax.xaxis)
    style.add_legend(ax)
    return ax


def plot_residual(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """The relative residual ‖UV + E − X‖ / ‖X‖ after each iteration, and the tolerance."""
    findings = findings_of(result)
    residuals = np.array([step["residual"] for step in findings.iterations])
    tol = findings.facts.parameters.tol
    # A log scale has no place for an exact fit.
    ax = _per_iteration(ax, np.maximum(residuals, np.finfo(float).eps), "relative residual")
    ax.axhline(tol, color=style.WARM, linestyle="--", linewidth=1, label="tolerance")
    ax.set_yscale("log")
    style.add_legend(ax)
    return ax


def plot_rank(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """The number of columns of U after each iteration."""
    ranks = np.array([step["rank"] for step in findings_of(result).iterations])
    ax = _per_iteration(ax, ranks, "rank")
    ax.set_ylim(0, 1.1 * max(1, ranks.max()))
    style.count_along(ax.yaxis)
    return ax


def plot_timings(result: ResultLike, ax: "Axes | None" = None) -> "Axes":
    """A bar for the time that each stage took."""
    seconds = findings_of(result).facts.seconds
    ax = style.prepare(ax, "seconds")
    bars = ax.barh(range(len(seconds)), list(seconds.values()), 0.7, color=style.ACCENT)
    # The names come from the store, and matplotlib would take $ for the start of a formula.
    ax.set_yticks(range(len(seconds)), list(seconds), parse_math=False, usetex=False)
    ax.bar_label(bars, list(map(duration, seconds.values())), padding=4, size=9, color=style.INK)
    ax.set_ylim(max(len(seconds), 4) - 0.4, -0.6)
    ax.margins(x=0.18)
    return ax


def _chart(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    ax = style.prepare(ax, xlabel, ylabel)
    ax.grid(axis="y", color=style.GRID)
    return ax


def _histogram(
    ax: "Axes | None", histogram: Histogram, xlabel: str, colour: str | np.ndarray
) -> "Axes":
    """The counts are on a log scale, so that a lone sample shows beside a million."""
    counts = histogram.counts
    edges = histogram.edges
    ax = _chart(ax, xlabel, "samples (log scale)")
    ax.set(xlim=(-0.01 * edges[-1], 1.01 * edges[-1]), ylim=(0.5, max(12, 2 * counts.max())))
    ax.set_yscale("log")
    ax.bar(edges[:-1], counts, 0.9 * np.diff(edges), align="edge", color=colour)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.minorticks_off()
    return ax


def _per_iteration(ax: "Axes | None", values: np.ndarray, ylabel: str) -> "Axes":
    ax = _chart(ax, "iteration", ylabel)
    ax.plot(np.arange(1, len(values) + 1), values, "o-", color=style.ACCENT, markersize=4)
    ax.set_xlim(0.5, len(values) + 0.5)
    style.count_along(ax.xaxis)
    return ax
