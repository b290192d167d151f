"""What the page says of each cluster, and of each group of clusters."""

from dataclasses import dataclass, field, replace

import numpy as np

from gnrfm_scale.engine.heap import release_freed_memory
from gnrfm_scale.explain.changes import changes_of
from gnrfm_scale.explain.totals import Totals
from gnrfm_scale.pipeline.description import totals_of
from gnrfm_scale.report import style
from gnrfm_scale.report.exemplars import Exemplar, exemplars_of, mean_pictures
from gnrfm_scale.report.findings import Findings
from gnrfm_scale.report.levels import Level, levels_of, neighbours_on
from gnrfm_scale.report.wording import shortened

_TITLE_TERMS = 3
_SHORTEST_STEM = 5
_LONGEST_NAME = 200
_LONGEST_FEATURE = 40
_MOST_MEANS = 100


@dataclass
class Portrait:
    id: int
    colour: str
    #: Over all the samples that the model has seen, and over those of the last update.
    size: int
    added: int
    #: "new", "rising", "falling" or "".
    change: str
    #: Means over the result's own samples, or None if it has none here.
    confidence: float | None
    outlier_score: float | None
    #: The ids of the nearest others on its level.
    neighbours: list[int]
    #: The id of its group on the next level.
    group: int | None = None
    #: Its name; or a few of its parts' names, its top words or its named features.
    title: list[str] = field(default_factory=list)
    is_rare: bool = False
    words: list[str] = field(default_factory=list)
    #: The names or positions of its top features, with their scores.
    features: list[tuple[str, float]] = field(default_factory=list)
    exemplars: list[Exemplar] = field(default_factory=list)
    #: A data URL, if the samples are images.
    mean: str = ""
    #: Where its label goes on the map.
    middle: list[float] | None = None


def portraits(findings: Findings) -> list[list[Portrait]]:
    """For each level, largest first. They are filled in as far as the result describes them."""
    # t-SNE is the largest step, so it comes before anything else is held.
    scatter = findings.scatter if findings.fit else None
    levels = levels_of(findings)
    totals = _totals(findings)
    found = []
    for level, coarser in zip(levels, [*levels[1:], None], strict=True):
        release_freed_memory()
        on_level = _counted(findings, level)
        _add_descriptions(on_level, findings, totals.grouped(level.shares))
        _add_names(on_level, findings, level)
        if scatter:
            for label, middle in scatter.middles(level.groups).items():
                on_level[label].middle = middle.tolist()
        if coarser:
            for cluster in findings.ids:
                on_level[level.groups[cluster]].group = int(coarser.groups[cluster])
        found.append(sorted(on_level.values(), key=lambda it: -it.size))
    _add_to_clusters(found[0], findings)
    return found


def _totals(findings: Findings) -> Totals:
    """They are described here anew, so an earlier release's result is described as a new one is."""
    fit = findings.fit
    if fit is None:
        return Totals(None, None, None)
    totals = totals_of(fit.model, findings.hierarchy, fit.summary, fit.history)
    # Where there are texts the features are an embedding, and its dimensions tell a reader nothing.
    return replace(totals, moments=None, weighted=None) if totals.texts else totals


def _counted(findings: Findings, level: Level) -> dict[int, Portrait]:
    shares = level.shares
    added = shares @ findings.sizes
    before = shares @ findings.earlier_sizes
    changes = changes_of(before, added) if before.any() else np.full(len(added), "")
    confidence = _means(findings, level, findings.tally.mean_confidence)
    outlier_score = _means(findings, level, findings.tally.mean_outlier_score)
    neighbours = neighbours_on(level, findings)
    colours = style.cluster_colours(len(added))
    return {
        it: Portrait(
            id=it,
            colour=colours[it],
            size=int(before[it] + added[it]),
            added=int(added[it]),
            change=str(changes[it]),
            confidence=confidence[it],
            outlier_score=outlier_score[it],
            neighbours=neighbours.get(it, []),
        )
        for it in level.ids
    }


def _means(findings: Findings, level: Level, by_cluster: np.ndarray) -> list[float | None]:
    sizes = findings.sizes
    with np.errstate(invalid="ignore"):
        means = level.shares @ np.where(sizes > 0, sizes * by_cluster, 0) / (level.shares @ sizes)
    return [float(f"{it:.3g}") if np.isfinite(it) else None for it in means]


def _add_descriptions(found: dict[int, Portrait], findings: Findings, totals: Totals) -> None:
    arrays = totals.describe()
    names = findings.facts.input.feature_names
    for it in found.values():
        if "top_words" in arrays:
            it.words = list(filter(None, arrays["top_words"][it.id].tolist()))
            it.title = _distinct(it.words)[:_TITLE_TERMS]
        if "top_features" in arrays:
            pairs = zip(
                arrays["top_features"][it.id], arrays["top_feature_scores"][it.id], strict=True
            )
            it.features = [
                (shortened(names[at] if names else str(at), _LONGEST_FEATURE), round(score, 2))
                for at, score in pairs
                if at >= 0
            ]
            if names:
                it.title = [name for name, score in it.features if score > 0][:_TITLE_TERMS]


def _distinct(terms: list[str]) -> list[str]:
    """Without those whose words begin like earlier ones, as "rates" does after "exchange rate"."""
    kept = []
    seen: list[str] = []
    for term in terms:
        words = term.replace("-", " ").split()
        # The middle of a phrase may be a word as short as "a".
        stems = [it[: max(_SHORTEST_STEM, len(it) - 1)] for it in (words[0], words[-1])]
        if any(_is_new(it, seen) for it in stems):
            kept.append(term)
            seen += stems
    return kept


def _is_new(stem: str, seen: list[str]) -> bool:
    return not any(stem.startswith(it) or it.startswith(stem) for it in seen)


def _add_names(found: dict[int, Portrait], findings: Findings, level: Level) -> None:
    """A group is called by its clusters' names if those cover most of its samples."""
    sizes = findings.total_sizes
    named: dict[int, list[int]] = {}
    for cluster in sorted(findings.ids, key=lambda it: -sizes[it]):
        if findings.names[cluster]:
            named.setdefault(level.groups[cluster], []).append(cluster)
    for group, clusters in named.items():
        if 2 * sizes[clusters].sum() >= found[group].size:
            names = [findings.names[it] for it in clusters[:_TITLE_TERMS]]
            found[group].title = [shortened(it, _LONGEST_NAME) for it in names]


def _add_to_clusters(clusters: list[Portrait], findings: Findings) -> None:
    """What groups do not have."""
    fit = findings.fit
    exemplars = {}
    if fit and fit.summary and findings.hierarchy:
        exemplars = exemplars_of(findings, findings.hierarchy)
    means = mean_pictures(findings, [it.id for it in clusters[:_MOST_MEANS] if it.size])
    n_earlier_ids = findings.facts.n_earlier_ids if fit else None
    for it in clusters:
        it.exemplars = exemplars.get(it.id, [])
        it.mean = means.get(it.id, "")
        it.is_rare = bool(findings.is_rare[it.id])
        # An update by an earlier release kept no earlier sizes, but its new clusters are known.
        if n_earlier_ids and it.id >= n_earlier_ids and not findings.facts.earlier_sizes:
            it.change = "new"
