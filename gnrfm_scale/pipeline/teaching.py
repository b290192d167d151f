"""Jobs that give the clusters names: from answers for a few samples, or directly by id."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.answers import stripped, warn_of_like_names
from gnrfm_scale.partition.taught_tree import TaughtTree
from gnrfm_scale.partition.teaching import Answered, teach
from gnrfm_scale.pipeline.context import Destination, Runtime
from gnrfm_scale.pipeline.model_jobs import editable, edited
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.stored_links import StoredLinks, leaf_graph


def run_teaching(
    fitted: Result,
    answers: Mapping[int, str],
    name_all: bool,
    runtime: Runtime,
    destination: Destination | None = None,
) -> Result:
    """`answers` has a name for some samples' positions. They add to the result's earlier ones."""
    model = fitted.model
    partition = editable(fitted)
    if destination:
        destination.existing()
    graph = leaf_graph(fitted, runtime)
    stored = StoredLinks.of(fitted, graph)
    answered = _located(model.naming.answers(partition.clusters) | dict(answers), stored, runtime)
    if not len(answered.rows) and not (name_all and model.naming.names):
        raise InputError("There are no answers: no usable sample has been given a name.")
    with single_threaded_blas():
        tree, naming = teach(partition, model.naming, graph, answered, name_all)
    del graph, stored
    warn_of_like_names(naming.names.values())

    # Each new leaf takes over what was measured for the fitted leaf that it is part of.
    parents = tree.origins
    if isinstance(partition, TaughtTree):
        parents = partition.first_parts[tree.origins]
    novelty = model.novelty and replace(model.novelty, spreads=model.novelty.spreads[parents])
    summary = fitted.summary and fitted.summary.divided(parents, tree.origins)
    taught = replace(model, partition=tree, naming=naming, novelty=novelty)
    history = fitted.history and replace(fitted.history, rows=fitted.history.rows[parents])
    return edited(replace(fitted, summary=summary, history=history), taught, runtime, destination)


def run_renaming(
    fitted: Result,
    names: Mapping[int, str | None],
    runtime: Runtime,
    destination: Destination | None = None,
) -> Result:
    """Clusters that then have the same name are merged. An empty name takes a name away."""
    partition = editable(fitted)
    ids = map(partition.known, names)
    naming = fitted.model.naming.renamed(dict(zip(ids, stripped(names.values()), strict=True)))
    by_name: dict[str, list[int]] = {}
    for cluster, name in naming.names.items():
        by_name.setdefault(name, []).append(cluster)
    for namesakes in by_name.values():
        if len(namesakes) > 1:
            partition = partition.merged(namesakes)
            naming = naming.merged(namesakes)
    warn_of_like_names(by_name)
    renamed = replace(fitted.model, partition=partition, naming=naming)
    return edited(fitted, renamed, runtime, destination)


def _located(answers: dict[int, str], stored: StoredLinks, runtime: Runtime) -> Answered:
    rows = np.array(sorted(answers), np.int64)
    leaves, nodes = stored.locate(rows, stored.mapper(runtime))
    if len(skipped := rows[leaves < 0]):
        doubt = (
            f"{len(skipped):,} of the answers are left out, since their samples were skipped for "
            f"missing values. The first is sample {skipped[0]} (counting from 0)."
        )
        warnings.warn(doubt, DataWarning, stacklevel=2)
    names = np.array([answers[row] for row in rows.tolist()], object)
    is_usable = leaves >= 0
    return Answered(rows[is_usable], names[is_usable], leaves[is_usable], nodes[is_usable])
