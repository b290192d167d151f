from hypothesis import given
from hypothesis import strategies as st

from gnrfm_scale.engine.tree import add_up, batches


def bracket(left, right):
    return f"({left}+{right})"


def level_by_level(terms):
    """The order that stored checkpoints were added in."""
    while len(terms) > 1:
        pairs = [terms[at : at + 2] for at in range(0, len(terms), 2)]
        terms = [bracket(*pair) if len(pair) == 2 else pair[0] for pair in pairs]
    return terms[0]


@given(n_blocks=st.integers(1, 700), levels=st.integers(0, 5), n_threads=st.integers(1, 9))
def test_batches_leave_the_order_of_additions_as_it_is(n_blocks, levels, n_threads):
    runs = list(batches(n_blocks, 2**levels, n_threads))
    parts = [(len(run), add_up(bracket, ((1, str(block)) for block in run))) for run in runs]
    assert add_up(bracket, parts) == level_by_level(list(map(str, range(n_blocks))))


def test_batches_shrink_towards_the_end_of_a_pass():
    sizes = [len(run) for run in batches(123, 16, 2)]
    assert sizes == [16] * 4 + [8] * 4 + [4] * 3 + [2] * 4 + [1] * 7
    assert [len(run) for run in batches(7, 16, 2)] == [1] * 7
