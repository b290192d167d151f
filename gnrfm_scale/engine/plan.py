"""Blocks and threads from a memory budget and the terms that a job's stages declare."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import cache
from typing import Self

from gnrfm_scale.errors import ResourceError
from gnrfm_scale.io.source import Source
from gnrfm_scale.sizes import human

#: The stages plan for this many threads on the client. More run if memory is left over.
PLANNED_THREADS = 2
#: Resident size of a Python process once the libraries and compiled kernels are loaded.
PROCESS_BYTES = 330_000_000
# Blocks of this size hide dask's cost per task. Larger ones only use more memory.
_BLOCK_BYTES = 2**24
_SMALLEST_BLOCK = 16
# On a cluster a task costs milliseconds, so it takes up to 2⁴ blocks: about a second of work.
_MOST_BATCH_LEVELS = 4
# Measured on the client: a task in dask's graph, with its addition.
_TASK_BYTES = 11_000
# Measured on the client: a block's reader and digest.
_BLOCK_RECORD_BYTES = 1000


class MemoryLimitError(ResourceError):
    """No plan fits."""


def refuse_beyond(limit: int | None, needed: int, work: str) -> None:
    """For work that has no blocks to make smaller."""
    if limit and needed > limit:
        raise MemoryLimitError(
            f"{work} needs {human(needed)} of memory but may use {human(limit)}. "
            "Raise the memory limit."
        )


@dataclass(frozen=True)
class StageMemory:
    """Upper bounds, in bytes, on what one stage of a job holds."""

    #: From this stage on, in every process.
    held: int = 0
    #: On the client, while this stage works between passes.
    work: int = 0
    #: In every process that runs its tasks.
    arguments: int = 0
    #: What a block returns.
    one_sum: int = 0
    #: In a running task: for each sample of its block, and whatever the block's size.
    per_sample: int = 0
    per_task: int = 0
    #: And for each non-zero of a sparse block.
    per_entry: int = 0
    #: What each further thread of the client adds to `work`.
    per_thread: int = 0

    @property
    def most(self) -> int:
        """The peak on the client, with no block running."""
        return self.held + max(self.work, self.arguments + self.one_sum)

    @classmethod
    def larger(cls, one: "StageMemory", other: "StageMemory") -> Self:
        """Bounds that hold for either stage."""
        return cls(*map(max, astuple(one), astuple(other)))


@dataclass(frozen=True)
class MemoryEstimate:
    """Upper bounds, in bytes, on what a job holds."""

    #: In a running task, for each sample of its block.
    per_sample: int
    #: In a running task, whatever the block's size.
    per_task: int
    #: Once in every process that runs tasks: the kernel's arguments and partial sums.
    shared: int = 0
    #: On the client, between passes.
    client: int = 0
    #: Blocks with fewer samples spend their time on per-task work.
    efficient_block: int = 1
    #: What a block returns. A task of 2ᵈ blocks holds d more of these.
    one_sum: int = 0
    #: Some tasks have this many samples, whatever the input's blocks have.
    fixed_block: int = 0
    #: The figures are for blocks that are read as sparse rows.
    sparse: bool = False
    #: For each non-zero of such a block.
    per_entry: int = 0
    #: What each further thread of the client adds to `client`.
    per_thread: int = 0

    @classmethod
    def of(cls, stages: Sequence[StageMemory], tree_levels: float = 0) -> Self:
        """Stages take turns on the client, but one task may run the kernels of them all.

        The tree of additions holds about one partial sum per level, and a task two more.
        """
        held = sum(it.held for it in stages)
        one_sum = max(it.one_sum for it in stages)
        return cls(
            per_sample=sum(it.per_sample for it in stages),
            per_task=sum(it.per_task for it in stages) + 2 * one_sum,
            shared=held + sum(it.arguments for it in stages) + int(tree_levels * one_sum),
            client=held + max(it.work for it in stages),
            one_sum=one_sum,
            per_entry=sum(it.per_entry for it in stages),
            per_thread=max(max(it.per_thread, it.per_task) for it in stages),
        )


@dataclass(frozen=True)
class Budget:
    """Memory and threads for running tasks."""

    #: The limit on the client's process, and on its tasks unless there are workers.
    memory: int
    threads: int
    #: The limit on each worker process, if tasks run in such.
    worker_memory: int | None = None
    #: Workers that count against `memory`, because they run beside the client.
    local_workers: int = 0
    #: The cores that the client may use between passes.
    client_cores: int = 1


@dataclass(frozen=True)
class Plan:
    n_samples: int
    block_size: int
    threads: int
    #: Projected peak of the limit that binds the tasks, and that limit.
    memory: int
    memory_limit: int
    #: The most blocks in one task: a power of two.
    batch: int = 1
    #: Blocks are read as sparse rows.
    sparse: bool = False
    #: Threads for the client's work between passes. Their number changes no result.
    client_threads: int = 1
    #: What the limit leaves over for each running task.
    spare: int = 0

    @property
    def n_blocks(self) -> int:
        return -(-self.n_samples // self.block_size)

    @property
    def bounds(self) -> list[tuple[int, int]]:
        starts = range(0, self.n_samples, self.block_size)
        return [(start, min(start + self.block_size, self.n_samples)) for start in starts]


def make_plan(
    source: Source, estimate: MemoryEstimate, budget: Budget, block_size: int | None = None
) -> Plan:
    """Plan the first of `_layouts` that fits the budget, or raise MemoryLimitError."""
    limit = budget.memory if budget.worker_memory is None else budget.worker_memory
    on_workers = bool(budget.worker_memory or budget.local_workers)
    most_entries = cache(source.most_entries)

    def peaks(size: int, threads: int, levels: int) -> tuple[int, int]:
        """The client's peak between passes, and the peak of what `limit` bounds in a pass."""
        per_block = _BLOCK_RECORD_BYTES + _TASK_BYTES // 2**levels
        graph = -(-source.n_samples // size) * per_block
        client = PROCESS_BYTES + estimate.client + graph
        task = estimate.per_task + source.read_overhead + levels * estimate.one_sum
        task += max(size, estimate.fixed_block) * estimate.per_sample
        task += estimate.per_entry and estimate.per_entry * most_entries(size)
        worker = PROCESS_BYTES + estimate.shared + threads * task
        if budget.local_workers:
            return client, client + budget.local_workers * worker
        return client, worker if on_workers else worker + graph

    # Batches change no rounding. A scheduler needs them, and threads only if the graph is large.
    batches = range(1 + _MOST_BATCH_LEVELS * (on_workers or source.self_contained))
    tried = []
    for size, threads in _layouts(source, estimate, budget.threads, on_workers, block_size):
        for levels in reversed(batches) if on_workers else batches:
            client, in_pass = peaks(size, threads, levels)
            memory = in_pass if on_workers else max(client, in_pass)
            if client <= budget.memory and memory <= limit:
                taken = in_pass if budget.local_workers else client
                client_threads, further = _client_threads(estimate, budget, threads, taken)
                if budget.worker_memory is None:
                    memory = max(memory, taken + further)
                return Plan(
                    n_samples=source.n_samples,
                    block_size=size,
                    threads=threads,
                    memory=memory,
                    memory_limit=limit,
                    batch=2**levels,
                    sparse=estimate.sparse,
                    client_threads=client_threads,
                    spare=(limit - in_pass) // (threads * max(1, budget.local_workers)),
                )
            tried.append((memory, client))
    if budget.worker_memory is None:
        raise _too_small("The job", min(tried)[0], limit)
    if fitting := [client for memory, client in tried if memory <= limit]:
        raise _too_small("The job", min(fitting), budget.memory)
    raise _too_small("Each worker", min(tried)[0], limit)


def _client_threads(
    estimate: MemoryEstimate, budget: Budget, task_threads: int, taken: int
) -> tuple[int, int]:
    """How many threads the client can afford between passes, and the bytes that they add.

    `taken` is the part of the budget's memory that is in use with the planned threads alone.
    """
    planned = min(PLANNED_THREADS, task_threads)
    affordable = 1 + (budget.memory - taken) // max(1, estimate.per_thread)
    threads = min(budget.client_cores, max(planned, affordable))
    return threads, max(0, threads - planned) * estimate.per_thread


def _layouts(
    source: Source, estimate: MemoryEstimate, threads: int, on_workers: bool, given: int | None
) -> Iterator[tuple[int, int]]:
    """Block sizes and threads, the best first.

    We give up threads before we shrink blocks, since only the block size affects rounding.
    """
    if estimate.sparse:
        row_bytes = 2 * source.row_bytes(sparse=True)
    else:
        row_bytes = source.n_features * max(4, source.dtype.itemsize)
    size = max(_BLOCK_BYTES // max(row_bytes, 512), estimate.efficient_block, source.grain)
    size = min(given or size, source.n_samples)

    def aligned(size: int) -> int:
        is_free = not given and source.grain < size < source.n_samples
        return size - size % source.grain if is_free else size

    # A worker's thread count is not ours to change.
    fewest = threads if on_workers else 1
    yield from ((aligned(size), count) for count in range(threads, fewest - 1, -1))
    while size > _SMALLEST_BLOCK and not given:
        size = max(_SMALLEST_BLOCK, size // 2)
        yield aligned(size), fewest


def _too_small(who: str, needed: int, limit: int) -> MemoryLimitError:
    return MemoryLimitError(
        f"{who} needs {human(needed)} of memory but may use {human(limit)}. Raise the memory "
        "limit, use fewer workers, or lower `max_rank`, `n_landmarks`, `n_neighbors` or "
        "`block_size`. If the input has very large chunks, `convert` it first."
    )
