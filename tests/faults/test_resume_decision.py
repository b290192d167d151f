from dataclasses import replace

import pytest

from gnrfm_scale.errors import InputError
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.facts import Identity
from gnrfm_scale.pipeline.formats import identity_json, read_identity
from gnrfm_scale.pipeline.resume import Action, Checkpoint, EarlierRuns

STORED = Identity(Parameters(3), "90 x 8 float32", 50, "digest")
OTHER = replace(STORED, parameters=Parameters(4), block_size=60)
UNSCANNED = replace(STORED, block_size=None, digest=None)


@pytest.mark.parametrize(
    ("earlier", "action", "block_size"),
    [
        (EarlierRuns(), Action.START, None),
        (EarlierRuns(checkpoint=Checkpoint("run", STORED)), Action.RESUME, 50),
        (EarlierRuns(checkpoint=Checkpoint("run", OTHER), overwrite=True), Action.REFUSE, None),
        (EarlierRuns(STORED), Action.KEEP, 50),
        (EarlierRuns(STORED, Checkpoint("run", STORED)), Action.KEEP, 50),
        (EarlierRuns(OTHER), Action.REFUSE, None),
        (EarlierRuns(OTHER, overwrite=True), Action.START, None),
        (EarlierRuns(OTHER, Checkpoint("run", STORED), overwrite=True), Action.RESUME, 50),
    ],
)
def test_the_decision(earlier, action, block_size):
    decision = earlier.decide(UNSCANNED)
    assert (decision.action, decision.block_size) == (action, block_size)


def test_a_parameter_newer_than_the_store_counts_as_its_default():
    stored = identity_json(STORED)
    del stored["parameters"]["tol"]
    earlier = EarlierRuns(read_identity(stored))
    assert earlier.decide(UNSCANNED).action is Action.KEEP
    changed = replace(UNSCANNED, parameters=Parameters(3, tol=0.5))
    assert earlier.decide(changed).changes == ("`tol` was 0.001 and is now 0.5",)


def test_a_parameter_of_a_newer_release_is_refused_by_name():
    stored = identity_json(STORED)
    stored["parameters"]["depth"] = 3
    with pytest.raises(InputError, match="newer gnrfm-scale.*'depth'"):
        read_identity(stored)
