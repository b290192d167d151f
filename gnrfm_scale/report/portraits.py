"""What the page says of each cluster: its typical samples, and the features that set it apart."""

import base64
import io
from dataclasses import dataclass

import numpy as np

from gnrfm_scale.errors import require
from gnrfm_scale.explain.exemplars import EXEMPLARS
from gnrfm_scale.explain.pictures import pixels_of
from gnrfm_scale.report.findings import Findings

_MOST_CLUSTERS = 100
_FEATURES_SHOWN = 6


@dataclass(frozen=True)
class Portrait:
    label: int
    #: Ids, or else positions.
    exemplars: list[str]
    #: Names or positions, with their scores.
    features: list[tuple[str, float]]
    #: Data URLs, if the samples are images.
    mean: str | None
    pictures: str | None


def portraits(findings: Findings) -> list[Portrait]:
    """Of the largest clusters, in the order of their labels."""
    fit, data = findings.fit, findings.attributes["input"]
    if fit is None or fit.summary is None or (hierarchy := fit.model.hierarchy) is None:
        return []
    arrays, pictured = fit.clusters, fit.summary.pictured(hierarchy, len(findings.sizes))
    pixels = pixels_of(data["n_features"], data["sample_shape"]) if pictured else None
    found = []
    for label in findings.largest(_MOST_CLUSTERS):
        shown = arrays.get("exemplar_ids", arrays["exemplars"])[label]
        exemplars = [str(it) for it in shown[arrays["exemplars"][label] >= 0]]
        features, mean, pictures = [], None, None
        if "top_features" in arrays:
            names = arrays.get("top_feature_names", arrays["top_features"])[label]
            pairs = zip(map(str, names), arrays["top_feature_scores"][label].tolist(), strict=True)
            features = [pair for pair in pairs if not np.isnan(pair[1])][:_FEATURES_SHOWN]
        if pixels is not None:
            pictures = _strip(pictured[label], EXEMPLARS)
            if "cluster_means" in arrays:
                mean = _strip(arrays["cluster_means"][label][pixels][None], 1)
        found.append(Portrait(label, exemplars, features, mean, pictures))
    return found


def _strip(pictures: np.ndarray, places: int) -> str:
    """Side by side, each from its lowest value in black to its highest in white."""
    height, width = pictures.shape[1:3]
    gap = 1 + width // 20
    strip = np.zeros((height, places * (width + gap) - gap, 4), np.uint8)
    for at, picture in enumerate(np.nan_to_num(pictures).astype(np.float64)):
        shades = (picture - picture.min()) / (np.ptp(picture) or 1)
        cell = strip[:, at * (width + gap) :][:, :width]
        cell[..., :3], cell[..., 3] = np.round(255 * np.atleast_3d(shades)), 255
    stream = io.BytesIO()
    require("matplotlib.image", "report", "Writing a report").imsave(stream, strip, format="png")
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
