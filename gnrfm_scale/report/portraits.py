"""What the page says of each cluster: its typical samples, and the features that set it apart."""

import base64
import io
from dataclasses import dataclass, field

import numpy as np

from gnrfm_scale.errors import require
from gnrfm_scale.explain.exemplars import EXEMPLARS
from gnrfm_scale.explain.pictures import pixels_of
from gnrfm_scale.partition.linkage import neighbours_in
from gnrfm_scale.report.findings import Findings

_MOST_TEXTS = _MOST_NEIGHBOURS = 5


@dataclass
class Portrait:
    label: int
    #: The ids of its most typical samples, or their positions if the input has no ids.
    exemplars: list[str] = field(default_factory=list)
    #: The names or positions of its top features, with their scores.
    features: list[tuple[str, float]] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    #: The clusters that the tree joins it to first.
    neighbours: list[int] = field(default_factory=list)
    #: Data URLs, if the samples are images.
    mean: str | None = None
    pictures: str | None = None


def portraits(findings: Findings) -> list[Portrait]:
    """A portrait of every cluster, filled in as far as the result describes it."""
    found = list(map(Portrait, findings.ids))
    fit = findings.fit
    if fit is None or fit.summary is None or (hierarchy := fit.model.hierarchy) is None:
        return found
    arrays = fit.clusters
    pictured = fit.summary.pictured(hierarchy)
    data = findings.facts.input
    pixels = pixels_of(data.n_features, data.sample_shape) if pictured else None
    neighbours = neighbours_in(hierarchy.linkage, hierarchy.clusters, _MOST_NEIGHBOURS)
    for it in found:
        label = it.label
        shown = arrays.get("exemplar_ids", arrays["exemplars"])[label].tolist()
        it.exemplars = [str(name) for name in shown if name not in (-1, "")]
        it.neighbours = neighbours.get(label, [])
        if "top_features" in arrays:
            names = arrays.get("top_feature_names", arrays["top_features"])[label]
            pairs = zip(map(str, names), arrays["top_feature_scores"][label].tolist(), strict=True)
            it.features = [pair for pair in pairs if not np.isnan(pair[1])]
        if "top_words" in arrays:
            it.texts = list(filter(None, arrays["exemplar_texts"][label].tolist()))[:_MOST_TEXTS]
            it.words = list(filter(None, arrays["top_words"][label].tolist()))
        if pixels is not None and findings.sizes[label]:
            it.pictures = _strip(pictured[label], EXEMPLARS)
            if "cluster_means" in arrays:
                it.mean = _strip(arrays["cluster_means"][label][pixels][None], 1)
    return found


def _strip(pictures: np.ndarray, n_slots: int) -> str:
    """One PNG of the pictures side by side, each scaled to run from black to white."""
    height, width = pictures.shape[1:3]
    gap = 1 + width // 20
    strip = np.zeros((height, n_slots * (width + gap) - gap, 4), np.uint8)
    for at, picture in enumerate(np.nan_to_num(pictures).astype(np.float64)):
        shades = (picture - picture.min()) / (np.ptp(picture) or 1)
        cell = strip[:, at * (width + gap) :][:, :width]
        cell[..., :3] = np.round(255 * np.atleast_3d(shades))
        cell[..., 3] = 255
    return png(strip)


def png(pixels: np.ndarray) -> str:
    """The pixels as a PNG file in a data URL."""
    stream = io.BytesIO()
    require("matplotlib.image", "report", "Writing a report").imsave(stream, pixels, format="png")
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
