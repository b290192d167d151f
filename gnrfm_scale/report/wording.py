"""A result's numbers in plain words."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnrfm_scale.parameters import AUTO, RULES, Parameters
from gnrfm_scale.report.findings import Findings


@dataclass(frozen=True)
class Setting:
    name: str
    value: str
    #: Empty where the result does not say what was asked for.
    origin: str
    meaning: str


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return format(share, ".0%" if share in (0, 1) else ".1%")


def number(value: float, layout: str = ".3g") -> str:
    return "–" if math.isnan(value) else format(value, layout)


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def as_json(value: Any) -> str:
    """With dataclasses as objects. It is safe inside a script element, which only "<" can end."""
    text = json.dumps(
        value, ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=vars
    )
    return text.replace("<", "\\u003c")


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{1000 * seconds:.0f} ms"
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def summary(findings: Findings) -> list[str]:
    """What was found, a sentence at a time."""
    facts = findings.facts
    filled = findings.total_sizes[findings.total_sizes > 0]
    n_labelled = int(findings.sizes.sum())
    sentences = [_outcome(findings, filled)]
    if len(filled) and (n_empty := facts.n_clusters - len(filled)):
        sentences.append(f"{counted(n_empty, 'more cluster')} stayed empty.")
    if findings.fit and facts.n_earlier_ids is not None and not facts.earlier_sizes:
        sentences.append("This is an update of a model, and the page shows only the new samples.")
    if facts.n_skipped:
        skipped = counted(facts.n_skipped, "sample")
        sentences.append(f"It skipped {skipped} with missing values (label −1).")
    if n_unassigned := facts.n_unassigned:
        left = counted(n_unassigned, "doubtful or outlying sample")
        sentences.append(f"It left {left} in no cluster (label −1).")
    if facts.n_clusters > 1 and n_labelled:
        share = percent(findings.tally.n_confident / (n_labelled + n_unassigned))
        which = "new samples" if facts.earlier_sizes else "samples"
        sentences.append(f"The label is clear for {share} of the {which}.")
    return sentences


def settings(findings: Findings) -> list[Setting]:
    facts = findings.facts
    asked = facts.asked.as_dict() if facts.asked else {}
    return [
        Setting(
            name,
            f"{value:.4g}" if isinstance(value, float) else str(value),
            _origin(name, asked[name], value) if name in asked else "",
            RULES[name].help,
        )
        for name, value in facts.parameters.as_dict().items()
    ]


def _outcome(findings: Findings, filled: np.ndarray) -> str:
    if len(filled) == 0:
        return "The run labelled no samples."
    added = counted(findings.sizes.sum(), "sample")
    clusters = counted(len(filled), "cluster")
    if n_earlier := findings.earlier_sizes.sum():
        found = (
            f"An update added {added} to {n_earlier:,} earlier ones. Together they form {clusters}"
        )
    elif findings.fit:
        found = f"The run sorted {added} into {clusters}"
    else:
        found = f"A model fitted earlier sorted {added} into {clusters}"
    if len(filled) == 1:
        return f"{found}."
    least = filled.min()
    most = filled.max()
    if least == most:
        return f"{found} of {most:,} each."
    return f"{found}, with {least:,} in the smallest and {most:,} in the largest."


def _origin(name: str, asked: Any, used: Any) -> str:
    if asked == AUTO:
        return "not used" if used == AUTO else "automatic"
    # The number of clusters is the user's choice even where it equals the default.
    is_default = name != "n_clusters" and asked == getattr(Parameters, name, None)
    return "default" if is_default else "given"
