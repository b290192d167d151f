"""Label all samples, and again while that shows clusters which the model lacks."""

import logging
from dataclasses import replace
from functools import partial

from gnrfm_scale.affinity.unexplained import Scout
from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.explain.summary import Summariser
from gnrfm_scale.io.location import Location
from gnrfm_scale.parameters import given_or
from gnrfm_scale.pipeline.attributes import Attributes
from gnrfm_scale.pipeline.discovery import extended, makes_a_cluster, missed_groups, scout_for
from gnrfm_scale.pipeline.embedding import warn_of_count
from gnrfm_scale.pipeline.fit import Fitted
from gnrfm_scale.pipeline.labelling import Labelled, Placements, label_pass
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.solver.memory import RowSize
from gnrfm_scale.tuning.bounds import MOST_ROUNDS, UpperBounds

log = logging.getLogger("gnrfm_scale")

# A draw that kept more than one in this many unexplained samples has shown their groups.
_MOSTLY_SEEN = 1.25


def label_in_rounds(
    engine: Engine,
    fitted: Fitted,
    survey: Survey,
    bounds: UpperBounds,
    attributes: Attributes,
    output: Location | None,
) -> Result:
    """`engine` is over the input, and the survey's over its repeats if it has weights."""
    whole, labelled = survey.whole, None
    n_entries = survey.scan.n_entries if whole.plan.sparse else None
    row_values = RowSize.of(whole.source, n_entries).n_values
    most = bounds.taking(fitted.affinity).scouted(whole.source.n_samples, row_values)

    def search(fitted: Fitted, number: int) -> Record:
        nonlocal labelled
        scout = scout_for(fitted, survey, most, number)
        if whole is engine:
            done = labelled = _labelled(
                engine, fitted, fitted.placements, attributes, output, scout
            )
        else:
            job = fitted.model, fitted.placements, _with_parameters(attributes, fitted), None
            done = label_pass(whole, *job, only=["labels"], scout=scout)
        with engine.stage("rare"):
            return missed_groups(fitted.model, done.sums.pop("unexplained"))

    for number in range(1, 1 + MOST_ROUNDS if most and fitted.model.novelty else 0):
        found = engine.remember(f"round-{number}", partial(search, fitted, number))
        if not len(found["sizes"]):
            break
        with engine.stage("rare"):
            grown = extended(fitted, found, survey, bounds, f"round-{number}")
            if not makes_a_cluster(grown.model, found, whole.source.stands_for):
                log.info("none of them makes a cluster, so the model stays as it was")
                break
        fitted, labelled = grown, None
        if found["weight"] < _MOSTLY_SEEN:
            break
    if labelled is None:
        placements = fitted.placements if whole is engine else Placements.by_model(fitted.model)
        labelled = _labelled(engine, fitted, placements, attributes, output)
    for name, value in fitted.model.partition.chosen().items():
        log.info("%s: %s", name.replace("_", " "), value)
    warn_of_count(fitted.graph, attributes)
    attributes = _with_parameters(attributes, fitted)
    if fitted.lineage:
        attributes["n_added_columns"] += fitted.n_added
    return labelled.finish(attributes | {"rank": attributes["rank"] + fitted.n_added})


def _with_parameters(attributes: Attributes, fitted: Fitted) -> Attributes:
    return attributes | {"parameters": fitted.parameters.as_dict()}


def _labelled(
    engine: Engine,
    fitted: Fitted,
    placements: Placements,
    attributes: Attributes,
    output: Location | None,
    scout: Scout | None = None,
) -> Labelled:
    model, count = fitted.model, given_or(fitted.asked.n_clusters, None)
    if output is None:
        model = replace(model, steps=model.steps.loaded())
    summariser = Summariser.of(engine.source, model.prepare, model.partition, model.eigenmap, count)
    attributes = _with_parameters(attributes, fitted)
    return label_pass(engine, model, placements, attributes, output, summariser, scout=scout)
