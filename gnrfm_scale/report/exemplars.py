"""The clusters' typical samples as the page shows them, within a bound on their bytes."""

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from gnrfm_scale.errors import require
from gnrfm_scale.explain.pictures import pixels_of
from gnrfm_scale.partition.base import Hierarchy
from gnrfm_scale.report.findings import Findings
from gnrfm_scale.report.wording import as_json, shortened

_MOST_BYTES = 4_500_000
_LONGEST_ID = 80
_MOST_TEXTS = 5


@dataclass(frozen=True)
class Exemplar:
    #: The sample's position if the input has no ids.
    id: str
    text: str
    #: A data URL, or "".
    picture: str


def exemplars_of(findings: Findings, hierarchy: Hierarchy) -> dict[int, list[Exemplar]]:
    """By cluster, most typical first. Clusters take turns, from the largest, while bytes remain."""
    assert findings.fit and findings.fit.summary
    pictures = findings.fit.summary.pictured(hierarchy) or [np.empty(0)] * hierarchy.n_clusters
    sizes = findings.total_sizes
    labels = sorted(findings.ids, key=lambda label: -sizes[label])
    waiting = [_each(findings, label, pictures[label]) for label in labels]
    found: dict[int, list[Exemplar]] = {label: [] for label in labels}
    bytes_left = _MOST_BYTES
    for turn in zip_longest(*waiting):
        for label, it in zip(labels, turn, strict=True):
            if it is None:
                continue
            bytes_left -= len(as_json(it).encode(errors="replace"))
            if bytes_left < 0:
                return found
            found[label].append(it)
    return found


def mean_pictures(findings: Findings, labels: list[int]) -> dict[int, str]:
    """The means of these clusters as data URLs, if the samples are images."""
    summary = findings.fit and findings.fit.summary
    if not summary or summary.candidates.pictures is None or "cluster_means" not in findings.arrays:
        return {}
    data = findings.facts.input
    pixels = pixels_of(data.n_features, data.sample_shape)
    return {label: _png(findings.arrays["cluster_means"][label][pixels]) for label in labels}


def _each(findings: Findings, label: int, pictures: np.ndarray) -> Iterator[Exemplar]:
    arrays = findings.arrays
    ids = arrays.get("exemplar_ids", arrays["exemplars"])[label].tolist()
    texts = [""] * len(ids)
    if "exemplar_texts" in arrays:
        texts = arrays["exemplar_texts"][label, :_MOST_TEXTS].tolist()
    for place, (name, text) in enumerate(zip(ids, texts, strict=False)):
        if name in (-1, "") and arrays["exemplars"][label, place] < 0:
            return
        picture = _png(pictures[place]) if place < len(pictures) else ""
        yield Exemplar(shortened(str(name), _LONGEST_ID), text, picture)


def _png(picture: np.ndarray) -> str:
    """As a data URL, scaled to run from black to white."""
    values = np.nan_to_num(picture).astype(np.float64)
    shades = np.round(255 * (values - values.min()) / (np.ptp(values) or 1)).astype(np.uint8)
    stream = io.BytesIO()
    require("PIL.Image", "report", "Writing a report").fromarray(shades).save(stream, "png")
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
