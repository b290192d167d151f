"""Written text reads back as its values, and damaged text reads or gets a clear error."""

import lzma
import re
import signal
import tracemalloc
import zlib
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, note
from hypothesis import strategies as st
from reader_checks import open_data
from text_files import FORMATS, choice, damaged, saved

from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.io.faults import StoredDataError
from gnrfm_scale.io.readers import read_labels
from gnrfm_scale.io.readers.text import lines

#: Characters. The smallest gives each line a block of its own.
BLOCKS = choice(2**20, 16, 50, 200)
#: Bytes. Under the smaller, the entries of a sparse matrix are sorted in several passes.
LIMITS = choice(2**26, 2000)
QUESTION = "may name the columns or may be a sample|may be decimal or may group thousands"
DECOMPRESSION_ERRORS = (EOFError, OSError, zlib.error, lzma.LZMAError)

pytestmark = [
    pytest.mark.parametrize("kind", FORMATS),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


@pytest.fixture
def write(tmp_path, monkeypatch):
    def write(content, suffix, block):
        note(f"{suffix} file: {content!r}")
        monkeypatch.setattr(lines, "_CHUNK_CHARACTERS", block)
        (path := tmp_path / f"t.{suffix}").write_bytes(content)
        return path

    return write


@given(data=st.data(), block=BLOCKS, limit=LIMITS)
def test_written_file_reads_back(write, tmp_path, kind, data, block, limit):
    file = data.draw(FORMATS[kind])
    path = write(data.draw(saved(file.text)), file.suffix, block)
    try:
        source = open_data(path, tmp_path, limit, **file.options)
    except InputError as error:
        if not (file.answers and re.search(QUESTION, str(error))):
            raise
        source = open_data(path, tmp_path, limit, **file.options, **file.answers)
    np.testing.assert_array_equal(source.read(0, source.n_samples), file.values, strict=True)
    assert (list(source.read_ids(0, source.n_samples)) if source.has_ids else None) == file.ids
    assert not file.names or list(source.feature_names) == file.names


@contextmanager
def clear_errors_only():
    """The readers call any stray exception damage, so its context shows whether it was foreseen."""
    earlier = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("The reader hangs."))
    signal.setitimer(signal.ITIMER_VIRTUAL, 5)
    tracemalloc.start()
    try:
        yield
    except StoredDataError as error:
        if not isinstance(error.__context__, DECOMPRESSION_ERRORS):
            raise error.__context__ from None
    except (InputError, ResourceError):
        pass
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)
    assert peak < 2**27


@given(data=st.data(), block=BLOCKS, limit=LIMITS, head=choice(2**20, 1))
def test_damaged_file_reads_or_is_refused(
    write, tmp_path, monkeypatch, kind, data, block, limit, head
):
    file = data.draw(FORMATS[kind])
    content = data.draw(st.just(file.text.encode()) | saved(file.text))
    for _ in range(data.draw(st.integers(1, 3))):
        content = data.draw(damaged(content))
    path = write(content, file.suffix, block)
    # With a short head, damage also lies below the rows that the file is judged by.
    monkeypatch.setattr(lines, "_HEAD_CHARACTERS", head)
    with clear_errors_only():
        if data.draw(choice("samples", "samples", "samples", "labels")) == "labels":
            list(read_labels(path, None))
        else:
            source = open_data(path, tmp_path, limit)
            source.read_sparse(0, source.n_samples)
            source.read_ids(0, source.n_samples)
