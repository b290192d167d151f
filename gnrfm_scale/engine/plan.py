"""Block sizes from a memory budget."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Self

from gnrfm_scale.errors import ResourceError
from gnrfm_scale.io.source import Source
from gnrfm_scale.sizes import human

#: Resident size of a Python process once the libraries and compiled kernels are loaded.
PROCESS_BYTES = 330_000_000
# Blocks of this size hide dask's cost per task. Larger ones only use more memory.
_BLOCK_BYTES = 2**24
_SMALLEST_BLOCK = 16
# On a cluster a task costs milliseconds, so it takes up to 2⁴ blocks: about a second of work.
_MOST_BATCH_LEVELS = 4


class MemoryLimitError(ResourceError):
    """No plan fits."""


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

    @classmethod
    def larger(cls, one: "StageMemory", other: "StageMemory") -> Self:
        """Enough for either."""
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

    @classmethod
    def of(cls, stages: Sequence[StageMemory], tree_levels: float = 0) -> Self:
        """Stages take turns on the client, but one task may run the kernels of them all.

        The tree of additions holds about one partial sum per level, and a task two more.
        """
        held, one_sum = sum(it.held for it in stages), max(it.one_sum for it in stages)
        return cls(
            per_sample=sum(it.per_sample for it in stages),
            per_task=sum(it.per_task for it in stages) + 2 * one_sum,
            shared=held + sum(it.arguments for it in stages) + int(tree_levels * one_sum),
            client=held + max(it.work for it in stages),
            one_sum=one_sum,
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
    """The largest useful block that fits, on fewer threads if need be; or refuse."""
    client = PROCESS_BYTES + estimate.client
    if client > budget.memory:
        raise _too_small("The job", client, budget.memory)
    limit = budget.memory if budget.worker_memory is None else budget.worker_memory
    copies, fixed = 1, PROCESS_BYTES + estimate.shared
    if budget.local_workers:
        copies, fixed = budget.local_workers, client + budget.local_workers * fixed

    def peak(size: int, threads: int, levels: int = 0) -> int:
        task = estimate.per_task + source.read_overhead + levels * estimate.one_sum
        task += max(size, estimate.fixed_block) * estimate.per_sample
        return max(client if budget.worker_memory is None else 0, fixed + copies * threads * task)

    row_bytes = source.n_features * max(4, source.dtype.itemsize)
    row_bytes = 2 * source.row_bytes(sparse=True) if estimate.sparse else row_bytes
    wanted = max(_BLOCK_BYTES // max(row_bytes, 512), estimate.efficient_block)
    wanted = min(block_size or max(wanted, source.grain), source.n_samples)
    smallest = wanted if block_size else min(wanted, _SMALLEST_BLOCK)
    on_workers = budget.worker_memory or budget.local_workers
    # A worker's thread count is not ours to change.
    fewest = budget.threads if on_workers else 1
    for threads in range(budget.threads, fewest - 1, -1):
        size = wanted
        while size > smallest and peak(size, threads) > limit:
            size = max(smallest, size // 2)
        if peak(size, threads) <= limit:
            if not block_size and source.grain < size < source.n_samples:
                size -= size % source.grain
            # Batches only use what memory is left: the block size, unlike them, affects rounding.
            levels = _MOST_BATCH_LEVELS if on_workers else 0
            while peak(size, threads, levels) > limit:
                levels -= 1
            memory = peak(size, threads, levels)
            return Plan(source.n_samples, size, threads, memory, limit, 2**levels, estimate.sparse)
    who = "The job" if budget.worker_memory is None else "Each worker"
    raise _too_small(who, peak(smallest, fewest), limit)


def _too_small(who: str, needed: int, limit: int) -> MemoryLimitError:
    return MemoryLimitError(
        f"{who} needs {human(needed)} of memory but may use {human(limit)}. Raise the memory "
        "limit, use fewer workers, or lower `max_rank`, `n_landmarks`, `n_neighbors` or "
        "`block_size`. If the input has very large chunks, `convert` it first."
    )
