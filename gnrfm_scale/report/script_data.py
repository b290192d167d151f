"""The data that the page's script reads. Its size follows the clusters, and not the samples."""

import base64
from typing import Any

import numpy as np

from gnrfm_scale.pipeline.cluster_table import counts_by
from gnrfm_scale.report.findings import Findings
from gnrfm_scale.report.portraits import Portrait
from gnrfm_scale.report.scatter import Scatter
from gnrfm_scale.report.wording import counted, shortened

# A coordinate is sent as a whole number up to this.
_MAP_SIDE = 2**16 - 1
_MOST_COUNTS = 200_000
_FEWEST_VALUES = 20
_LONGEST_VALUE = 60


def script_data(findings: Findings, levels: list[list[Portrait]]) -> dict[str, Any]:
    described = [[dict(vars(it)) for it in level] for level in levels]
    data: dict[str, Any] = {
        "levels": described,
        "has_ids": "exemplar_ids" in findings.arrays,
        "has_feature_names": bool(findings.facts.input.feature_names),
        "by": _counts(findings) if findings.by_column else None,
        "map": None,
    }
    if findings.fit:
        scatter = findings.scatter
        labels, counts = np.unique(scatter.labels, return_counts=True)
        points = _on_grid(scatter.points, scatter).astype("<u2")
        data["map"] = {
            "points": base64.b64encode(points.tobytes()).decode(),
            "runs": np.column_stack([labels, counts]).tolist(),
        }
        placed = [it for level in described for it in level if it["middle"]]
        middles = np.array([it["middle"] for it in placed], np.float32).reshape(-1, 2)
        for it, middle in zip(placed, _on_grid(middles, scatter).tolist(), strict=True):
            it["middle"] = middle
    return data


def _on_grid(points: np.ndarray, scatter: Scatter) -> np.ndarray:
    """Whole numbers from the top left of the map, on one scale for both axes."""
    if len(scatter.points) == 0:
        return points
    low = scatter.points.min(axis=0)
    high = scatter.points.max(axis=0)
    offsets = np.column_stack([points[:, 0] - low[0], high[1] - points[:, 1]])
    return np.round(offsets / ((high - low).max() or 1) * _MAP_SIDE).astype(int)


def _counts(findings: Findings) -> dict[str, Any]:
    """The counts by a column. If there are very many, the rarest values are added together."""
    counts = counts_by(findings.arrays)
    most = max(_FEWEST_VALUES, _MOST_COUNTS // len(findings.sizes))
    by_size = sorted(counts, key=lambda value: -counts[value].sum())
    rest = [counts.pop(value) for value in by_size[most:]]
    values = [shortened(value, _LONGEST_VALUE) or "(no value)" for value in counts]
    columns = list(counts.values())
    if rest:
        values.append(f"({counted(len(rest), 'other value')})")
        columns.append(np.sum(rest, axis=0))
    by_cluster = np.reshape(columns, (len(values), len(findings.sizes))).T
    return {"column": findings.by_column, "values": values, "counts": by_cluster.tolist()}
