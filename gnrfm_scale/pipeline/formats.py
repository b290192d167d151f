"""The names under which results and checkpoints hold things, and the upgrades of older formats.

Format 1 has no hierarchy, novelty or column roles, and its jobs drew no rows while they scanned.
Format 2 has no novelty, and its landmarks have no masses. Formats 3 and 4 differ only in shards.
A value that an older format lacks takes the default of its field, unless it is given here.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import xxhash

from gnrfm_scale.affinity.base import Eigenmap
from gnrfm_scale.affinity.correction import Correction
from gnrfm_scale.affinity.cosine import CosineEmbedder
from gnrfm_scale.affinity.knn import KnnEmbedder
from gnrfm_scale.affinity.novelty import Novelty
from gnrfm_scale.affinity.representation import Encoder
from gnrfm_scale.affinity.sparse import SparseEmbedder
from gnrfm_scale.affinity.svd import DenseEmbedder, QuadraticEmbedder
from gnrfm_scale.engine.runner import Block, Engine, Sums
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.engine.workspace import CHECKPOINT_FORMAT
from gnrfm_scale.errors import InputError
from gnrfm_scale.explain.exemplars import Candidates
from gnrfm_scale.explain.moments import GroupSums
from gnrfm_scale.explain.summary import Summary
from gnrfm_scale.explain.texts import Texts
from gnrfm_scale.explain.totals import History, Totals
from gnrfm_scale.parameters import RULES, Parameters
from gnrfm_scale.partition.kmeans import KMeansPartition
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.partition.linkage import cut
from gnrfm_scale.partition.naming import Naming
from gnrfm_scale.partition.taught_tree import TaughtTree
from gnrfm_scale.partition.tree import KMeansTree
from gnrfm_scale.pipeline.facts import Identity, InputFacts, RunFacts
from gnrfm_scale.pipeline.model import Graph, Model
from gnrfm_scale.solver.held import Held
from gnrfm_scale.solver.kernels import Step
from gnrfm_scale.solver.prepare import Preparation, converted, working_dtype
from gnrfm_scale.solver.steps import Steps
from gnrfm_scale.solver.weighting import Weighting

T = TypeVar("T")
Json = dict[str, Any]

_EDITS = "linkage n_cut leaf_ids n_ids edited_linkage"
#: The stored names of each class. They never change. Each is also a field's name, unless it is
#: written as stored:field, so a field is renamed by adding its new name here.
_NAMES: dict[type, str] = {
    KnnEmbedder: "landmarks centroids vectors signed n_neighbors probes masses enough",
    CosineEmbedder: "landmarks vectors signed n_neighbors blend",
    SparseEmbedder: "landmarks weights values n_neighbors",
    DenseEmbedder: "landmarks weights",
    QuadraticEmbedder: "forms gram",
    KMeansPartition: "column_weights centres",
    KMeansTree: f"{_EDITS} column_weights centres leaf_weights leaf_centres leaf_sizes",
    LandmarkTree: (
        f"{_EDITS} vote_leaves vote_shares n_fitted is_even reliability founders:original_masses"
    ),
    TaughtTree: f"{_EDITS} origins taught_ids vote_leaves vote_shares anchors",
    Naming: "whole rows leaves",
    Correction: "starts centres offsets counts widths",
    History: "sizes exemplar_ids exemplar_texts counts_by by_values rows",
    Novelty: "spreads deviation anchors signed",
    Held: "U mu_v betas",
    GroupSums: "counts sums mean squares",
    Candidates: "positions costs spreads confidence pictures marks leaves",
    Texts: "shown words n_drawn counts indices indptr",
    InputFacts: (
        "name n_samples n_features feature_names column_roles applies_scales dtype id_type notes "
        "sample_shape grid_shape georeference options"
    ),
    Identity: "shape block_size digest bounded_repeats applies_scales",
    RunFacts: (
        "kind version warnings rank converged iterations choice n_earlier_ids n_added_columns "
        "n_updates values n_clusters cluster_sizes earlier_sizes cluster_names n_skipped "
        "n_unassigned seconds"
    ),
}
#: The stored kind of each embedder and each partition.
_KINDS: dict[type, str] = {
    KnnEmbedder: "knn",
    CosineEmbedder: "cosine",
    SparseEmbedder: "sparse",
    DenseEmbedder: "svd-dense",
    QuadraticEmbedder: "svd-forms",
    KMeansPartition: "k-means",
    KMeansTree: "k-means tree",
    LandmarkTree: "modularity",
}
_CLASSES: dict[str, Any] = {kind: cls for cls, kind in _KINDS.items()}
#: The parts of a summary, by the prefix of their stored names.
_SUMMARY = "summary_"
_WEIGHTED = "summary_weighted_"
_TEXTS = "summary_texts_"
#: What teaching and naming add to a model.
_TAUGHT = "taught_"
_NAMING = "naming_"
_BATCHES = "batches_"
#: What an update keeps of the earlier samples.
_HISTORY = "history_"
_HISTORY_TOTALS = {"moments": GroupSums, "weighted": GroupSums, "texts": Texts}


def _field_names(cls: type) -> dict[str, str]:
    """By stored name."""
    pairs = (entry.partition(":") for entry in _NAMES[cls].split())
    return {stored: renamed or stored for stored, _, renamed in pairs}


def _values(part: Any) -> Json:
    return {stored: getattr(part, name) for stored, name in _field_names(type(part)).items()}


def _fields(cls: type, values: Mapping[str, Any], prefix: str = "") -> Json:
    names = _field_names(cls).items()
    return {name: values[prefix + stored] for stored, name in names if prefix + stored in values}


def _without_none(values: Json) -> Json:
    return {name: value for name, value in values.items() if value is not None}


def to_record(part: Any, prefix: str = "") -> Record:
    """A part of a model, as arrays. A part that is None has none."""
    values = {} if part is None else _without_none(_values(part))
    return {prefix + name: np.asarray(value) for name, value in values.items()}


def from_record(cls: type[T], record: Record, prefix: str = "", **others: Any) -> T:
    arrays = _fields(cls, record, prefix)
    return cls(**{name: it if it.ndim else it.item() for name, it in arrays.items()}, **others)


def _if_stored(cls: type[T], record: Record, prefix: str) -> T | None:
    return from_record(cls, record, prefix) if _fields(cls, record, prefix) else None


def model_arrays(model: Model) -> Iterator[tuple[str, np.ndarray]]:
    """One at a time, since the steps may lie in scratch."""
    prepare = model.prepare
    idf = prepare.weighting.idf if prepare.weighting else None
    yield from _without_none({"mean": prepare.mean, "scale": prepare.scale, "idf": idf}).items()
    yield from to_record(model.steps.held, "held_").items()
    for number, step in enumerate(model.steps.free, start=1):
        for name, value in step.record().items():
            yield f"step{number}_{name}", np.asarray(value)
    yield from to_record(model.eigenmap.embedder, "embedder_").items()
    yield from to_record(model.fitted_partition).items()
    if isinstance(model.partition, TaughtTree):
        yield from to_record(model.partition, _TAUGHT).items()
    if model.naming.names or len(model.naming.rows):
        yield from to_record(model.naming, _NAMING).items()
    yield from to_record(model.novelty, "novelty_").items()
    yield from to_record(model.correction, _BATCHES).items()
    yield "encoder", model.encoder.matrix
    yield "sample", model.sample


def model_bytes(model: Model) -> int:
    return sum(array.nbytes for _, array in model_arrays(model))


def read_model(attributes: Json, arrays: Record, eigenvalues: np.ndarray) -> Model:
    format_1 = {"weighting": "none", "sparse": False, "radius": 0.0, "skips_zeros": False}
    described = format_1 | {"partition": "k-means"} | attributes["model"]
    weighting = described["weighting"]
    prepare = Preparation(
        dtype=np.dtype(described["dtype"]),
        normalize=described["normalize"],
        mean=arrays.get("mean"),
        scale=arrays.get("scale"),
        weighting=None if weighting == "none" else Weighting(weighting, arrays.get("idf")),
        sparse=described["sparse"],
    )
    encoder = Encoder(
        arrays["encoder"], described["paired"], described["radius"], described["skips_zeros"]
    )
    embedder = from_record(_CLASSES[described["embedder"]], arrays, "embedder_")
    partition = from_record(_CLASSES[described["partition"]], arrays)
    if _fields(TaughtTree, arrays, _TAUGHT):
        partition = from_record(TaughtTree, arrays, _TAUGHT, fitted=partition)
    names = {it: name for it, name in enumerate(attributes.get("cluster_names", ())) if name}
    return Model(
        prepare=prepare,
        steps=_read_steps(arrays),
        encoder=encoder,
        batches=tuple(described.get("batches", ())),
        correction=_if_stored(Correction, arrays, _BATCHES),
        eigenmap=Eigenmap(embedder, eigenvalues, described["n_eigenvectors"]),
        partition=partition,
        sample=arrays["sample"],
        novelty=_if_stored(Novelty, arrays, "novelty_"),
        naming=from_record(Naming, arrays, _NAMING, names=names),
    )


def _read_steps(arrays: Record) -> Steps:
    free: list[Step] = []
    while (prefix := f"step{len(free) + 1}_") + "U" in arrays:
        names = [name for name in arrays if name.startswith(prefix)]
        free.append(Step.from_record({name.removeprefix(prefix): arrays[name] for name in names}))
    return Steps(_if_stored(Held, arrays, "held_"), free)


def _described(model: Model) -> Json:
    """What `model_arrays` leaves out."""
    prepare = model.prepare
    return {
        "dtype": prepare.dtype.name,
        "normalize": prepare.normalize,
        "weighting": prepare.weighting.kind if prepare.weighting else "none",
        "sparse": prepare.sparse,
        "paired": model.encoder.paired,
        "radius": model.encoder.radius,
        "skips_zeros": model.encoder.skips_zeros,
        "embedder": _KINDS[type(model.eigenmap.embedder)],
        "n_eigenvectors": model.eigenmap.n_eigenvectors,
        "partition": _KINDS[type(model.fitted_partition)],
        **({"batches": list(model.batches)} if model.batches else {}),
    }


def summary_arrays(summary: Summary | None) -> Record:
    if summary is None:
        return {}
    return {
        "summary_sizes": summary.sizes,
        "summary_groups": summary.groups,
        **_without_none({"summary_origins": summary.origins}),
        **to_record(summary.moments, _SUMMARY),
        **to_record(summary.candidates, _SUMMARY),
        **to_record(summary.weighted, _WEIGHTED),
        **to_record(summary.texts, _TEXTS),
    }


def read_summary(arrays: Record, linkage: np.ndarray | None) -> Summary | None:
    moments = _if_stored(GroupSums, arrays, _SUMMARY)
    if linkage is None or moments is None:
        return None
    groups = arrays.get("summary_groups")
    if groups is None:  # Format 2 always kept its sums by a cut of the tree.
        groups = cut(linkage, len(moments.counts))
    return Summary(
        sizes=arrays["summary_sizes"],
        moments=moments,
        candidates=from_record(Candidates, arrays, _SUMMARY),
        groups=groups,
        weighted=_if_stored(GroupSums, arrays, _WEIGHTED),
        texts=_if_stored(Texts, arrays, _TEXTS),
        origins=arrays.get("summary_origins"),
    )


def history_arrays(history: History | None) -> Record:
    if history is None:
        return {}
    arrays = to_record(history, _HISTORY)
    for name in _HISTORY_TOTALS:
        arrays |= to_record(getattr(history.totals, name), f"{_HISTORY}{name}_")
    return arrays


def read_history(arrays: Record) -> History | None:
    if not _fields(History, arrays, _HISTORY):
        return None
    classes = _HISTORY_TOTALS.items()
    parts: Json = {name: _if_stored(cls, arrays, f"{_HISTORY}{name}_") for name, cls in classes}
    return from_record(History, arrays, _HISTORY, totals=Totals(**parts))


def attributes_of(facts: RunFacts, model: Model) -> Json:
    """The attributes of a result's root."""
    attributes = _without_none(_values(facts))
    attributes["input"] = input_attributes(facts.input)
    attributes["parameters"] = facts.parameters.as_dict()
    if facts.job:
        attributes["job"] = identity_json(facts.job)
    elif facts.asked:
        attributes["asked"] = facts.asked.as_dict()
    if facts.kind == "clustering":
        attributes["model"] = _described(model)
    return attributes


def read_facts(attributes: Mapping[str, Any]) -> RunFacts:
    job = read_identity(attributes["job"]) if "job" in attributes else None
    asked = _read_parameters(attributes["asked"]) if "asked" in attributes else None
    described = attributes["input"]
    return RunFacts(
        input=InputFacts(**_fields(InputFacts, described), knows_roles="column_roles" in described),
        parameters=_read_parameters(attributes["parameters"]),
        asked=job.parameters if job else asked,
        job=job,
        **_fields(RunFacts, attributes),
    )


def input_attributes(facts: InputFacts) -> Json:
    """The readers take these too, to read new input as the fit's input was read."""
    attributes = _values(facts)
    if not facts.knows_roles:
        del attributes["column_roles"]
    return attributes


def _read_parameters(stored: Mapping[str, Any]) -> Parameters:
    """A newer parameter takes its default, unless that would change what the store means."""
    if unknown := sorted(stored.keys() - RULES.keys()):
        raise InputError(
            f"This is from a newer gnrfm-scale, which has the parameter {unknown[0]!r}. Upgrade to "
            "open it."
        )
    format_1: Json = {"weighting": "none", "metric": "cosine"}
    return Parameters(**format_1 | dict(stored))


def identity_json(job: Identity) -> Json:
    number = CHECKPOINT_FORMAT if job.draws_rows else 1
    return {"parameters": job.parameters.as_dict(), "format": number} | _values(job)


def read_identity(stored: Mapping[str, Any]) -> Identity:
    before_format_4 = {"bounded_repeats": False, "applies_scales": False}
    return Identity(
        parameters=_read_parameters(stored["parameters"]),
        draws_rows=stored.get("format", 1) > 1,
        **_fields(Identity, before_format_4 | dict(stored)),
    )


def as_asked_without_rows(asked: Parameters) -> Parameters:
    """What a command meant in format 1, which had no automatic value for these."""
    return asked.filled(fit_samples=None, weighting="none", metric="cosine")


def dense_digest_block(block: Block) -> Sums:
    """Format 1 took its digests of dense values in the working type."""
    raw = block.read()
    return {"digests": [xxhash.xxh3_64_digest(converted(raw, working_dtype(raw.dtype)).data)]}


def begun_metric(engine: Engine) -> str | None:
    """The metric of a job that is resumed after its choice. Today's rule might pick another."""
    if (record := engine.recall("choice")) is None:
        return None
    if "metric" in record:
        return str(record["metric"])
    # Before format 4, the choice gave this reason exactly if samples were compared by distance.
    return "euclidean" if "distances are not whitened" in str(record["reason"]) else "cosine"


def stored_units(features: Record) -> np.ndarray | int:
    """Of a block's stored features. Before format 3 its outlier scores were taken as sines."""
    return features.get("units", 1)


def remembered(engine: Engine, name: str, cls: type[T], compute: Callable[[], T]) -> T:
    """A checkpoint of a part of a model."""
    return from_record(cls, engine.remember(name, lambda: to_record(compute())))


def remembered_graph(engine: Engine, name: str, compute: Callable[[], Graph]) -> Graph:
    def record() -> Json:
        graph = compute()
        return to_record(graph.eigenmap.embedder) | {
            "kind": _KINDS[type(graph.eigenmap.embedder)],
            "eigenvalues": graph.eigenmap.eigenvalues,
            "n_eigenvectors": graph.eigenmap.n_eigenvectors,
            "n_pieces": graph.eigenmap.n_pieces,
            "n_clusters": graph.n_clusters,
            "n_shown": graph.n_suggested,
        }

    stored = engine.remember(name, record)
    eigenmap = Eigenmap(
        embedder=from_record(_CLASSES[str(stored["kind"])], stored),
        eigenvalues=stored["eigenvalues"],
        n_eigenvectors=int(stored["n_eigenvectors"]),
        n_pieces=int(stored["n_pieces"]),
    )
    n_clusters = int(stored["n_clusters"])
    return Graph(eigenmap, n_clusters, int(stored.get("n_shown", n_clusters)))
