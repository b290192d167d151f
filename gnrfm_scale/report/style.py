"""The look that the plots share. It is set on each axes, so matplotlib's settings stay as found."""

import colorsys
from typing import TYPE_CHECKING

import numpy as np

from gnrfm_scale.errors import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

ACCENT = "#2f6db3"
MUTED = "#9aa5b1"
WARM = "#d9822b"
INK = "#3e4c59"
GRID = "#e4e7eb"

WIDE = (4.8, 2.9)
BANNER = (10, 3.1)
SQUARE = (4.8, 4.3)

_PALETTE = (
    *(ACCENT, "#ee8f2e", "#3a9d6e", "#d1495b", "#8a66b8"),
    *("#4cb5c9", "#9c6b4e", "#e58bbd", "#b5b335", "#66727f"),
)
_GOLDEN_TURN = 0.381966


def cluster_colours(n_clusters: int) -> list[str]:
    """Past the palette, hues step by the golden angle, so near labels get far colours."""
    colours = list(_PALETTE[:n_clusters])
    for label in range(len(colours), n_clusters):
        lightness = (0.38, 0.52, 0.66)[label % 3]
        channels = colorsys.hls_to_rgb(label * _GOLDEN_TURN % 1, lightness, 0.55)
        colours.append("#" + bytes(round(255 * channel) for channel in channels).hex())
    return colours


def cluster_pixels(labels: np.ndarray, n_clusters: int, unlabelled: str) -> np.ndarray:
    """Each label's colour as RGB bytes, with `unlabelled` for −1."""
    colours = [*cluster_colours(n_clusters), unlabelled]
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours], np.uint8)[labels]


def prepare(
    ax: "Axes | None", xlabel: str = "", ylabel: str = "", size: tuple[float, float] = WIDE
) -> "Axes":
    """The given axes, or those of a new figure, with light lines and these labels."""
    if ax is None:
        figures = require("matplotlib.figure", "report", "Drawing a result")
        ax = figures.Figure(size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(MUTED)
    ax.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=9)
    ax.set_xlabel(xlabel, color=INK, fontsize=10)
    ax.set_ylabel(ylabel, color=INK, fontsize=10)
    ax.set_axisbelow(True)
    return ax


def count_along(axis: "Axis") -> None:
    """Whole numbers, with thousands marked."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axis.set_major_formatter("{x:,.0f}")


def add_legend(ax: "Axes", columns: int = 2) -> None:
    """Above the axes, where it hides no data."""
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize=9,
        labelcolor=INK,
        borderaxespad=0,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=0.8,
    )
