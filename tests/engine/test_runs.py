import numpy as np

from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.runner import Engine, Runs
from gnrfm_scale.engine.scratch import MemoryScratch
from gnrfm_scale.io.source import ArraySource


def test_each_run_ends_with_its_own_blocks_before_others_pile_up():
    waiting, most_waiting = set(), []

    def kernel(block):
        waiting.add(block.index)
        most_waiting.append(len(waiting))
        return {"blocks": [block.index], "ended": []}

    def end(first, sums):
        assert sums["blocks"] == list(range(first, min(first + 8, 601)))
        waiting.difference_update(sums["blocks"])
        return sums | {"blocks": [], "ended": [first]}

    engine = Engine(ArraySource(np.ones((601, 1))), Plan(601, 1, 1, 0, 0), MemoryScratch())
    assert engine.sum("test", kernel, runs=Runs(8, end))["ended"] == list(range(0, 601, 8))
    assert max(most_waiting) <= 24
