"""What all the steps of a fit or an update share, and how such a job ends."""

import logging
from dataclasses import dataclass, replace
from typing import Self

from gnrfm_scale.affinity.unexplained import UnexplainedSampler
from gnrfm_scale.explain.summary import Summariser
from gnrfm_scale.explain.totals import History
from gnrfm_scale.io.location import Location
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.partition.base import Request
from gnrfm_scale.pipeline.batches import BatchDraw
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.label_kernel import Placer
from gnrfm_scale.pipeline.labelling import Labelling, placer_by
from gnrfm_scale.pipeline.model import Graph, Model
from gnrfm_scale.pipeline.planning import FitPlan
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.solver.passes import ErrorNorms
from gnrfm_scale.tuning.bounds import UpperBounds
from gnrfm_scale.tuning.choice import Settings

log = logging.getLogger("gnrfm_scale")


@dataclass(frozen=True)
class FitJob:
    survey: Survey
    plan: FitPlan
    #: As they were given, with their "auto"s.
    asked: Parameters
    #: What the partition must give.
    request: Request
    facts: RunFacts
    #: None keeps the result in memory.
    output: Location | None
    #: If the input has batches.
    batch_draw: BatchDraw | None = None
    #: In an update, what the model knew of its clusters.
    history: History | None = None

    @property
    def bounds(self) -> UpperBounds:
        return self.plan.bounds

    @property
    def most_unexplained(self) -> int:
        """How many samples the search for rare clusters may keep. 0 if there is no search."""
        return 0 if self.survey.rows is None else self.plan.most_unexplained

    def with_settings(self, settings: Settings) -> Self:
        """The same job, whose result will record these."""
        used = self.asked.filled(**settings.as_parameters())
        return replace(self, facts=replace(self.facts, parameters=used, choice=settings.reason))

    def placer(self, model: Model, kept: ErrorNorms | None = None) -> Placer:
        return placer_by(model, self.survey.input.source.batches, kept)

    def labelling(
        self, model: Model, place: Placer, sampler: UnexplainedSampler | None = None
    ) -> Labelling:
        """The pass that labels the input, and gathers what describes each cluster."""
        engine = self.survey.input
        if self.output is None:  # The model has to outlive the scratch folder.
            model = replace(model, steps=model.steps.loaded())
        summariser = None
        if hierarchy := model.hierarchy:
            summariser = Summariser.of(
                engine.source, model.prepare, model.partition, hierarchy, self.request.n_clusters
            )
        return Labelling(
            engine,
            model,
            place,
            self.asked,
            self.output,
            summary=summariser,
            history=self.history and self.history.on(model.leaf_clusters),
            sampler=sampler,
        )

    def finish(
        self, labelling: Labelling, graph: Graph, facts: RunFacts, sizes: str | None = None
    ) -> Result:
        """Record what the graph and the partition chose, and complete the result."""
        used = facts.parameters.filled(
            n_clusters=graph.n_clusters, n_eigenvectors=graph.eigenmap.n_eigenvectors
        )
        if sizes:
            used = used.filled(cluster_sizes=sizes)
            log.info("cluster sizes: %s", sizes)
        _warn_of_count(graph, facts)
        return labelling.finish(replace(facts, parameters=used))


def _warn_of_count(graph: Graph, facts: RunFacts) -> None:
    count = graph.n_clusters
    suggested = graph.n_suggested
    if suggested == 1 < count:
        facts.warn(
            f"The data shows little or no cluster structure: {count} clusters separate it "
            "hardly better than they would a single Gaussian cloud. Treat the labels with care."
        )
    elif suggested != count:
        harm = "cuts a tight cluster apart" if suggested < count else "joins distinct clusters"
        facts.warn(f"`n_clusters={count}` {harm}. The data suggests {suggested} clusters.")
