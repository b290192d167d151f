"""Which code this is: the release's number, and a digest that tells any two commits apart."""

from pathlib import Path

import xxhash

VERSION = "0.4.0"


def _source_digest() -> str:
    package = Path(__file__).parent
    digest = xxhash.xxh3_64()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        # Hidden files are an editor's, and git may write other line ends on Windows.
        if "/." not in f"/{name}":
            digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


#: Taken on import, since a worker goes on with its old code when the files are upgraded under it.
BUILD = f"{VERSION} (sources {_source_digest()})"
