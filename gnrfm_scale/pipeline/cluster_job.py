"""The clustering job, from any input to a result, with its checks and its resume."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from gnrfm_scale.affinity.registry import planned as planned_affinity
from gnrfm_scale.engine.lock import exclusive
from gnrfm_scale.engine.repeats import Repeated
from gnrfm_scale.engine.worker_checks import check_workers
from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions, input_option
from gnrfm_scale.io.readers.categories import with_given_batches
from gnrfm_scale.io.readers.purpose import for_update, leaving_out
from gnrfm_scale.io.readers.weights import with_given_weights
from gnrfm_scale.io.result import clear_marker
from gnrfm_scale.io.result_writer import move_over
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import Parameters, given_or
from gnrfm_scale.pipeline import WORKER_MODULE
from gnrfm_scale.pipeline.batches import BatchDraw, digest_of
from gnrfm_scale.pipeline.context import (
    Destination,
    JobContext,
    Runtime,
    is_refusal,
    open_context,
    refuse_overlap,
    workspace_for,
)
from gnrfm_scale.pipeline.dry_run import described
from gnrfm_scale.pipeline.facts import Identity, RunFacts
from gnrfm_scale.pipeline.fit import fit
from gnrfm_scale.pipeline.fit_job import FitJob
from gnrfm_scale.pipeline.formats import input_attributes
from gnrfm_scale.pipeline.likeness import values_of
from gnrfm_scale.pipeline.new_input import open_new_input
from gnrfm_scale.pipeline.planning import DiskEstimate, FitPlan, Planner, likely_entries
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.resume import Action, Checkpoint, Decision, EarlierRuns
from gnrfm_scale.pipeline.survey import Survey, survey_input, survey_repeated, survey_without_rows
from gnrfm_scale.pipeline.update import Earlier, update
from gnrfm_scale.tuning.bounds import check_parameters, resolved
from gnrfm_scale.tuning.choice import request_of

log = logging.getLogger("gnrfm_scale")


@dataclass(frozen=True)
class _Planned:
    """All that is known before the first pass."""

    identity: Identity
    decision: Decision
    planner: Planner
    plan: FitPlan
    #: The non-zeros that it expects of an input that is stored dense, if they are few.
    n_entries: int | None
    #: What the fit sees in the input's place, if that has weights.
    repeated: Repeated | None


def run_clustering(
    data: Any,
    asked: Parameters,
    options: ReadOptions,
    runtime: Runtime,
    destination: Destination | None = None,
    sample_weight: Any = None,
    base: Earlier | None = None,
    batch: Any = None,
) -> Result:
    """A fit, or with a `base` an update of that.

    Without a destination the per-sample arrays come back in memory. With one, the returned
    model may refer to scratch, which is gone: load it from the store.
    """
    check_parameters(asked)
    output = destination.location if destination else None
    if base:
        refuse_overlap(output, str(base.result.location))
        options = for_update(options, input_attributes(base.result.facts.input))
        if sample_weight is not None and options.weight_column is None:
            options = leaving_out(options, "weight_column")  # These replace the fit's column.
    elif batch is not None and options.batch_column is not None:
        raise InputError(f"Give `batch` or {input_option('batch_column')}, and not both.")
    with open_context(runtime, output, resumable=True, data=data) as context:
        earlier = EarlierRuns.find(context.workspace, destination)
        if not earlier.checkpoint:
            context.workspace.remove()
            context.keep_on_failure = False
        if base:
            source = open_new_input(
                context, data, earlier.read_options(options), base.result, batch
            )
        else:
            source = context.open(data, earlier.read_options(options))
            source = source if batch is None else with_given_batches(source, batch)
        source = source if sample_weight is None else with_given_weights(source, sample_weight)
        run = earlier.run_name()
        planned, survey = _surveyed(context, source, asked, earlier, run, base)
        action = earlier.decide(planned.identity).unless_refused().action
        if output and action is Action.KEEP:
            log.info("%s is already the result of this job", output)
            clear_marker(output)
            return Result.load(output)
        if planned.decision.action is Action.KEEP:  # The scan has shown other values.
            _check_disk(context, planned.plan.disk)
            if not (planned.identity.draws_rows or earlier.checkpoint):
                planned, survey = _surveyed(context, source, asked, EarlierRuns(), run, base)

        asked = planned.identity.parameters
        facts = RunFacts.begin("clustering", source, asked)
        facts = replace(facts, asked=asked, job=planned.identity)
        if base is None and survey.rows is not None:
            facts = replace(facts, values=values_of(survey.rows))
        draw = planned.planner.batch_draw
        job = FitJob(survey, planned.plan, asked, request_of(asked), facts, output, draw)
        with _checkpointed(context, action, Checkpoint(run, planned.identity)):
            return update(job, base) if base else fit(job)


def run_in_place(
    job: Callable[[Destination], Result], location: Location, resume: bool = False
) -> None:
    """Run an update whose result takes the place of its own model, once it is finished."""
    beside = location.with_suffix(".next")
    with exclusive(location) as confirm_claim:
        job(Destination(beside, overwrite=True, resume=resume))
        confirm_claim()
        move_over(beside, location)


def describe_clustering(
    data: Any,
    asked: Parameters,
    options: ReadOptions,
    runtime: Runtime,
    destination: Destination,
) -> dict[str, Any]:
    """The plan, after the checks that need no scan and no write. Leaves nothing behind."""
    check_parameters(asked)
    output = destination.location
    real = JobContext(runtime, workspace_for(runtime, output, resumable=True), output)
    earlier = EarlierRuns.find(real.workspace, destination)
    with open_context(runtime, None) as context:
        source = context.open(data, earlier.read_options(options))
        real.refuse_writing_into(source.name)
        planned = _plan_job(real, source, asked, earlier, None)
        if runtime.client:
            # A spooled input is in a temporary folder here, not where a real run would put it.
            unspooled = None if context.workspace.folder.exists() else source
            check_workers(runtime.client, WORKER_MODULE, unspooled, {})
    return described(planned.planner, planned.plan, real.workspace.folder)


def _surveyed(
    context: JobContext,
    source: Source,
    asked: Parameters,
    earlier: EarlierRuns,
    run: str,
    base: Earlier | None,
) -> tuple[_Planned, Survey]:
    """Plan the scan, read the input once, and then plan the fit for what the scan has shown."""
    planned = _plan_job(context, source, asked, earlier, base)
    plan = planned.plan
    asked = planned.identity.parameters
    engine = context.engine(source, plan.blocks, run, plan.disk.scratch)
    fitted = base.result.model.prepare if base else None
    draw = plan.landmark_draw
    if planned.decision.action is Action.KEEP:  # Most likely nothing will be fitted.
        draw = replace(draw, is_stored=False)
    batch_draw = planned.planner.batch_draw
    others = [batch_draw] if batch_draw and batch_draw.is_stored else []
    if planned.repeated:
        survey = survey_repeated(engine, planned.repeated, asked, draw, fitted, others)
    elif planned.identity.draws_rows:
        survey = survey_input(engine, asked, draw, fitted, others)
    else:
        survey = survey_without_rows(engine, asked, dense_digest=True)
    if base is None:
        _check_count(survey.whole.source, asked, survey.scan.n_missing)
    block_size = plan.blocks.block_size
    if source.n_stored is None and (survey.sparse or planned.n_entries is not None):
        # Only now is it known whether the values are mostly zero. The blocks have to stay.
        planner = replace(planned.planner, block_size=block_size)
        n_entries = survey.scan.n_entries if survey.sparse else None
        survey = survey.limited_to(planner.within(plan.bounds, n_entries, context.budget).blocks)
    digest = survey.digest
    for option, categories in sorted(source.metadata.categories.items()):
        digest += f" {option} {digest_of(categories, source.n_samples)}"
    identity = replace(planned.identity, block_size=block_size, digest=digest)
    return replace(planned, identity=identity), survey


def _plan_job(
    context: JobContext,
    source: Source,
    asked: Parameters,
    earlier: EarlierRuns,
    base: Earlier | None,
) -> _Planned:
    """Refuses a job that cannot resume or cannot fit."""
    is_bounded = earlier.kept is None or earlier.kept.bounded_repeats
    repeated = Repeated(source, is_bounded) if source.has_weights else None
    fitted = repeated or source
    if base is None:
        _check_count(fitted, asked)
    asked = resolved(asked, fitted.n_samples)
    then = earlier.continued(source, asked)
    asked = then or asked
    n_stored = None if then else fitted.n_stored
    identity = Identity.of(source, asked, context.runtime.block_size)
    identity = replace(identity, draws_rows=then is None, bounded_repeats=is_bounded)
    if base:
        identity = replace(identity, shape=f"{identity.shape} for the model {base.digest}")
    decision = earlier.decide(identity).unless_refused()
    block_size = decision.block_size or context.runtime.block_size
    planner = Planner(source, fitted, asked, context.budget, block_size, n_stored)
    if draw := BatchDraw.of(source, asked.random_state):
        if not planned_affinity(asked).by_tree:
            raise InputError(
                f"`affinity={asked.affinity!r}` cannot take off batches' offsets. Use 'auto'."
            )
        planner = replace(planner, batch_draw=replace(draw, is_stored=not source.in_memory))
    if base:
        planner = replace(planner, n_earlier=len(base.lineage.rows), earlier=base.memory)
    n_entries = None if then or repeated else likely_entries(source)
    plan = planner.plan(n_entries)
    if decision.action is not Action.KEEP:
        try:
            _check_disk(context, plan.disk)
        except ResourceError:
            # One more read of the input can take the place of the rows in scratch.
            planner = replace(planner, may_store_rows=False)
            plan = planner.plan(n_entries)
            _check_disk(context, plan.disk)
    return _Planned(identity, decision, planner, plan, n_entries, repeated)


@contextmanager
def _checkpointed(context: JobContext, action: Action, checkpoint: Checkpoint) -> Iterator[None]:
    """From here on, a job with an output keeps its finished work when it fails."""
    if action is Action.RESUME:
        log.info("resuming from %s", context.workspace.folder)
    elif context.output:
        checkpoint.write(context.workspace)
        context.keep_on_failure = True
    try:
        yield
    except InputError as error:
        if action is Action.START and is_refusal(error):
            # The job needs other parameters, so a checkpoint that it began is only in the way.
            context.keep_on_failure = False
        raise


def _check_count(source: Source, asked: Parameters, n_missing: int = 0) -> None:
    n_samples = source.n_samples - n_missing
    count = asked.n_clusters_or(1)
    if count > n_samples:
        raise InputError(
            f"`n_clusters={asked.n_clusters!r}` is more than the {n_samples} usable "
            f"sample{'s' * (n_samples != 1)}. Lower it; or, if the samples are the columns, pass "
            f"{input_option('samples_axis', 'columns')}."
        )
    mass = source.mass if isinstance(source, Repeated) else source.n_samples
    mass -= n_missing * source.stands_for
    if count * given_or(asked.min_cluster_size, 0) > mass:
        raise InputError(
            f"The {mass:,.0f} samples are too few for {count} of "
            f"`min_cluster_size={asked.min_cluster_size}`. Lower that, or `n_clusters`."
        )


def _check_disk(context: JobContext, disk: DiskEstimate) -> None:
    roles = [("scratch", context.workspace.folder, disk.scratch)]
    check_disk([*roles, ("output", context.output, disk.output)] if context.output else roles)
