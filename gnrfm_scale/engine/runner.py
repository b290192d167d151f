"""Map a kernel over blocks and sum what it returns, on threads or on a cluster."""

import logging
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import dask
import dask.threaded
import numpy as np
import xxhash
from dask import is_dask_collection
from dask.delayed import Delayed

from gnrfm_scale.engine.heap import freed_memory_kept
from gnrfm_scale.engine.parcels import HeldRows, Sealed, constant
from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.reading import Reading
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.scratch import LostRecordError, Record, Scratch
from gnrfm_scale.engine.stopping import stop_if_cancelled, stoppable
from gnrfm_scale.engine.threads import sharing_among, single_threaded_blas
from gnrfm_scale.engine.tree import add_up, batches
from gnrfm_scale.engine.worker_checks import Admission
from gnrfm_scale.engine.workers import (
    compute_on_workers,
    enclosing_worker,
    keep_on_workers,
    thread_count,
)
from gnrfm_scale.io.source import Bounds, Raw, Source

log = logging.getLogger("gnrfm_scale")

#: Called with a pass's label and the share of it that is done.
Progress = Callable[[str, float], None]
#: What a kernel returns. Blocks combine with +, so arrays add up and lists join in block order.
Sums = dict[str, Any]
#: A branch of the tree of additions: its number of blocks, and the task that gives their sum.
Branch = tuple[int, Delayed]

_MILESTONES = 50
_NOTES_SHOWN = 3


@dataclass
class Block:
    """What a kernel gets: a range of samples, and the means to read them."""

    index: int
    start: int
    stop: int
    #: Gives sparse rows if the plan says so. A second call costs nothing.
    read: Callable[[], Raw]
    scratch: Scratch
    #: Faults that the kernel recovered from. The client logs them.
    notes: list[str] = field(default_factory=list)

    def load(self, name: str) -> Record:
        return self.scratch.get(f"{name}.{self.index}")

    def store(self, name: str, record: Mapping[str, Any], instead_of: str | None = None) -> None:
        self.scratch.put(
            f"{name}.{self.index}", record, instead_of and f"{instead_of}.{self.index}"
        )

    def discard(self, name: str) -> None:
        self.scratch.remove(f"{name}.{self.index}")

    def ensure(self, name: str, compute: Callable[[], Record]) -> Record:
        """The block's record: from scratch if an earlier run left it, else computed and stored."""
        record = self.find(name)
        if record is None:
            record = compute()
            self.store(name, record)
        return record

    def find(self, name: str) -> Record | None:
        """Like `load`, for a record that the kernel can rebuild."""
        return _find(self.scratch, f"{name}.{self.index}", self.notes.append)


Kernel = Callable[[Block], Sums]


def together(*kernels: Kernel) -> Kernel:
    """Several kernels on one read. Their sums must have different names."""
    return partial(_run_all, kernels)


def _run_all(kernels: Sequence[Kernel], block: Block) -> Sums:
    return {name: value for kernel in kernels for name, value in kernel(block).items()}


@dataclass(frozen=True)
class Runs:
    """A step that a pass takes after every so many blocks, such as writing them as one file."""

    #: A power of two. The last run may have fewer.
    n_blocks: int
    #: Takes the index of a run's first block and the run's sums, and returns the sums to pass on.
    end: Callable[[int, Sums], Sums]


class _Pass(NamedTuple):
    """What all the tasks of a pass share."""

    kernel: Kernel
    scratch: Scratch
    source_name: str
    runs: Runs | None


@dataclass(frozen=True)
class Rows:
    """A matrix with one row per sample, which exists a block at a time."""

    of: Callable[[Block], np.ndarray]
    reads_input: bool = True

    @classmethod
    def stored(cls, name: str, key: str) -> "Rows":
        return cls(partial(_load_rows, name, key), reads_input=False)


def _load_rows(name: str, key: str, block: Block) -> np.ndarray:
    return block.load(name)[key]


@dataclass
class Engine:
    """Runs passes over a source. Kernels must be safe to run twice."""

    source: Source
    plan: Plan
    scratch: Scratch
    #: A distributed.Client, or None for threads.
    client: Any = None
    progress: Progress | None = None
    #: Raises if another job has taken over the output.
    confirm_claim: Callable[[], None] = lambda: None
    #: Seconds per stage.
    timings: dict[str, float] = field(default_factory=dict)
    #: The digest of each block that has been read. Every later read is checked against it.
    _digests: dict[int, bytes] = field(default_factory=dict, init=False)

    def over(self, source: Source, **changes: Any) -> "Engine":
        """The same workers on other data, with these changes to the plan."""
        plan = replace(self.plan, n_samples=source.n_samples, **changes)
        return replace(self, source=source, plan=plan)

    def limited_to(self, plan: Plan) -> "Engine":
        """An engine on the same blocks, which takes no more threads or memory than this plan."""
        limited = copy(self)
        limited.plan = replace(
            self.plan,
            threads=min(self.plan.threads, plan.threads),
            client_threads=min(self.plan.client_threads, plan.client_threads),
            memory=plan.memory,
            spare=plan.spare,
        )
        return limited

    @property
    def digest(self) -> str:
        """A digest of the input, once a pass has read it all. It depends on the block size."""
        parts = (self._digests[index] for index in range(self.plan.n_blocks))
        return xxhash.xxh3_128_hexdigest(b"".join(parts))

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        # The host may have told NumPy to raise on an underflow, which is harmless here.
        arithmetic = np.errstate(all="warn", under="ignore")
        with single_threaded_blas(), sharing_among(self.plan.client_threads), arithmetic:
            yield
        seconds = time.perf_counter() - began
        self.timings[name] = self.timings.get(name, 0.0) + seconds
        log.info("%s: done in %.1f s", name, seconds)

    def remember(self, name: str, compute: Callable[[], Mapping[str, Any]]) -> Record:
        """A checkpoint: compute the record once, and after a restart read it back."""
        record = self.recall(name)
        if record is None:
            record = {key: np.asarray(value, order="C") for key, value in compute().items()}
            self.scratch.put(name, record)
        return record

    def recall(self, name: str) -> Record | None:
        return _find(self.scratch, name, log.warning)

    def sum(
        self, label: str, kernel: Kernel, *, reads_input: bool = True, runs: Runs | None = None
    ) -> Sums:
        """One pass. The tree of additions is fixed, so any scheduler rounds alike."""
        bounds = self.plan.bounds
        readers = self._readers if reads_input else [_no_input] * len(bounds)
        shared = _task("kernel", constant(_Pass(kernel, self.scratch, self.source.name, runs)))
        spans = self._batches(readers, runs.n_blocks if runs else self.plan.batch)
        block_task = self._block_tasks()
        on_worker = self.client is not None
        visits = []
        for span in spans:
            digests = [self._digests.get(index) for index in span]
            visit = partial(
                _visit_all, on_worker, span.start, bounds[span.start : span.stop], digests
            )
            with _later_by(len(spans[0]) - len(span)):
                task = block_task(visit, shared, *readers[span.start : span.stop])
            visits.append((len(span), task))
        branches = _sum_by_run(runs, shared, visits, block_task) if runs else visits
        root = add_up(partial(_task, "sum", _add), branches)
        total = self._compute(label, root, visits, branches)
        self._digests.update(total.pop("_digests"))
        notes = total.pop("_notes")
        for note in notes[:_NOTES_SHOWN]:
            log.warning(note)
        if len(notes) > _NOTES_SHOWN:
            log.warning("%d more scratch files were rebuilt.", len(notes) - _NOTES_SHOWN)
        return total

    def take(self, label: str, sample: Sample, rows: Rows) -> np.ndarray:
        """Visit every block's rows, and gather those of a bounded sample."""
        parts = self.sum(label, partial(_take, sample, rows), reads_input=rows.reads_input)
        return np.concatenate(parts["rows"])

    @cached_property
    def _readers(self) -> list[Any]:
        """For each block, a function that reads it, or a task that gives such a function."""
        source = self.source
        to_send = self.client is not None and source.in_memory
        if self.plan.sparse:
            readers = source.sparse_readers(self.plan.bounds, detached=to_send)
        else:
            readers = source.readers(self.plan.bounds)
        if self.client is None and enclosing_worker() and any(map(is_dask_collection, readers)):
            # Within a task, a dask array is fetched block by block, since it may be persisted.
            read = source.read_sparse if self.plan.sparse else source.read
            return [partial(read, start, stop) for start, stop in self.plan.bounds]
        if not to_send:
            return readers
        # The blocks are sent once, as tasks. Unlike scattered data, those survive a worker's death.
        size = self.plan.block_size * source.row_bytes(self.plan.sparse)
        tasks = [
            _task("input", HeldRows, read, size)
            if isinstance(read, Delayed)
            else _task("input", partial(HeldRows, read, size))
            for read in readers
        ]
        return keep_on_workers(self.client, tasks)

    @cached_property
    def _admission(self) -> Admission:
        return Admission.to(self.source)

    def _block_tasks(self) -> Callable[..., Delayed]:
        """Makes a pass's tasks. On a cluster they check their worker, and can be stopped."""
        if self.client is None:
            return partial(_task, "block")
        admission = _task("admission", constant(self._admission))
        return lambda visit, *more: _task("block", partial(_on_worker, visit), admission, *more)

    def _batches(self, readers: Sequence[Any], most: int) -> list[range]:
        # Blocks that are data on the workers would have to move to make a batch.
        if self.plan.batch == 1 or any(isinstance(read, Delayed) for read in readers):
            return list(batches(len(readers), 1, 1))
        threads = self.plan.threads if self.client is None else thread_count(self.client)
        return list(batches(len(readers), min(most, self.plan.batch), threads))

    def _compute(
        self, label: str, root: Any, visits: Sequence[Branch], branches: Sequence[Branch]
    ) -> Sums:
        self.confirm_claim()
        report = partial(self.progress, label) if self.progress else lambda _: None
        report(0.0)
        if self.client is None:
            tasks = [task for _, task in visits]
            total = _on_threads(root, tasks, self.plan.threads, report)
        else:
            milestones = _milestones(visits) if self.progress else []
            sealed = _task("total", Sealed, root)
            writers = [task for _, task in (*visits, *branches)]
            total = compute_on_workers(self.client, sealed, milestones, writers, report).value
        report(1.0)
        return total


def _sum_by_run(
    runs: Runs, shared: Delayed, visits: Sequence[Branch], block_task: Callable[..., Delayed]
) -> list[Branch]:
    """Each run's sum, after `runs.end`. A run is a branch of the tree, so no rounding changes."""
    by_run: dict[int, list[Branch]] = defaultdict(list)
    first = 0
    for count, task in visits:
        by_run[first - first % runs.n_blocks].append((count, task))
        first += count
    branches = []
    for first, parts in by_run.items():
        total = add_up(partial(_task, "sum", _add), parts)
        branches.append(
            (sum(count for count, _ in parts), block_task(_end_run, shared, first, total))
        )
    return branches


def _end_run(shared: Sealed, first: int, sums: Sums) -> Sums:
    # `runs` travels with the kernel. As a task of its own, dask might delay it while sums pile up.
    return shared.value.runs.end(first, sums)


def _milestones(visits: Sequence[Branch]) -> list[tuple[Any, float]]:
    """Tiny tasks whose ends show the progress, each with the share of the pass that it stands for.

    Futures of the visits themselves would pin their sums in memory.
    """
    n_blocks = sum(count for count, _ in visits)
    milestones = []
    n_unreported = 0
    for count, task in visits:
        n_unreported += count
        if n_unreported * _MILESTONES >= n_blocks:
            milestones.append((_task("mark", bool, task), n_unreported / n_blocks))
            n_unreported = 0
    return milestones


def _later_by(steps: int) -> AbstractContextManager:
    """Lower the priority of tasks made within, from any that the user has set."""
    priority = dask.get_annotations().get("priority", 0)
    if not steps or callable(priority):
        return nullcontext()
    return dask.annotate(priority=priority - steps)


def _on_threads(root: Any, visits: Sequence[Any], threads: int, report: Callable) -> Sums:
    waiting = {task.key for task in visits}

    def finished(key: Any, *_: Any) -> None:
        if key in waiting:
            waiting.remove(key)
            report(1 - len(waiting) / len(visits))

    callbacks = [(None, None, None, finished, None)]  # the fourth runs after each task
    if threads == 1 and enclosing_worker():
        # Only a task's own thread can give up its place while it waits for other tasks.
        return root.compute(scheduler=dask.get, callbacks=callbacks)
    # Leaving the pool waits for running tasks, so none writes after an error has surfaced.
    with ThreadPoolExecutor(threads) as pool:
        return root.compute(scheduler=dask.threaded.get, pool=pool, callbacks=callbacks)


def _task(prefix: str, function: Callable, *arguments: Any) -> Any:
    # Keys are never reused: the same call means something else in another pass or run.
    key = f"gnrfm-{prefix}-{uuid.uuid4().hex}"
    return dask.delayed(function, name=prefix)(*arguments, dask_key_name=key)


def _visit_all(
    on_worker: bool,
    first: int,
    bounds: Bounds,
    digests: Sequence[bytes | None],
    shared: Sealed,
    *readers: Callable,
) -> Sums:
    def visit_each() -> Iterator[tuple[int, Sums]]:
        for index, parts in enumerate(zip(readers, bounds, digests, strict=True), first):
            if on_worker and index > first:
                stop_if_cancelled()
            yield 1, _visit(shared, index, *parts)

    return add_up(_add, visit_each())


def _visit(
    shared: Sealed, index: int, read: Callable, span: tuple[int, int], digest: bytes | None
) -> Sums:
    kernel, scratch, name, _ = shared.value
    start, stop = span
    reading = Reading(read, f"samples {start} to {stop - 1} of {name}", digest)
    block = Block(index, start, stop, reading, scratch)
    with single_threaded_blas():
        sums = kernel(block)
    new_digests = [] if reading.digest == digest else [(index, reading.digest)]
    return {**sums, "_notes": block.notes, "_digests": new_digests}


def _on_worker(visit: Callable, admission: Sealed, *arguments: Any) -> Sums:
    worker = enclosing_worker()
    with stoppable(), freed_memory_kept() if worker and worker.nanny else nullcontext():
        admission.value.check()
        return visit(*arguments)


def _add(left: Sums, right: Sums) -> Sums:
    return {key: value + right[key] for key, value in left.items()}


def _take(sample: Sample, rows: Rows, block: Block) -> Sums:
    offsets = sample.positions(block.start, block.stop) - block.start
    return {"rows": [rows.of(block)[offsets]]}


def _find(scratch: Scratch, name: str, tell: Callable[[str], Any]) -> Record | None:
    try:
        return scratch.get(name)
    except LostRecordError as lost:
        if lost.damaged:
            tell(f"{lost.fact}; computing it again.")
        return None


def _no_input() -> np.ndarray:
    raise RuntimeError("This pass was declared not to read the input.")
