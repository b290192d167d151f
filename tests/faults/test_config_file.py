"""--config, as people and editors save it."""

import pytest

pytestmark = pytest.mark.xdist_group("faults")

TEXT = 'n_clusters = 4\nblock-size = 100 # größer?\nmemory_limit = "1GB"\nresume = false\n'


@pytest.fixture
def plan(job, command, tmp_path):
    def run(content, *more):
        (path := tmp_path / "job.toml").write_bytes(content)
        return command("cluster", job.data, job.output, "--dry-run", "--config", path, *more)[1]

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(plan, encoding, newline):
    summary = plan(TEXT.replace("\n", newline).encode(encoding), "--memory-limit=2GB")
    assert (summary["block_size"], summary["memory_limit_bytes"]) == (100, 2e9)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT.encode("cp1252"), "Line 2 of"),
        (TEXT.replace("= 4", "=\u00a04").encode(), "no-break spaces"),
        (f"{TEXT}normalise = false".encode(), "normalise = false, but there is no such switch"),
        (f'{TEXT}secret = "hunter2"'.encode(), "unrecognized arguments: --secret."),
        (f'{TEXT}[storage]\nsecret = "hunter2"'.encode(), "has a table [storage]"),
    ],
)
def test_mistakes_are_named(plan, content, words):
    message = plan(content)["message"]
    assert words in message and "hunter2" not in message
