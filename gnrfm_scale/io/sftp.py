"""fsspec's sftp, with files that behave as its others do."""

from typing import Any

import fsspec
from fsspec.implementations.sftp import SFTPFileSystem
from fsspec.spec import AbstractBufferedFile

#: Registered under a name of its own, so that the caller's sftp stays as it is.
PROTOCOL = "gnrfm-sftp"


class _FileSystem(SFTPFileSystem):
    def __init__(self, host: str, **options: Any) -> None:
        options.pop("use_listings_cache", None)  # every option is handed on to paramiko
        super().__init__(host, **options)

    def _open(self, path: str, mode: str = "rb", block_size: Any = None, **options: Any) -> Any:
        if mode == "rb":
            return _File(self, path, block_size=block_size or 2**18, size=self.size(path))
        return super()._open(path, mode, block_size, **options)


class _File(AbstractBufferedFile):
    """paramiko's own has no size, and its `seek` does not return the position."""

    def _fetch_range(self, start: int, end: int) -> bytes:
        if (length := min(end, self.size) - start) <= 0:
            return b""
        with self.fs.ftp.open(self.path, "rb") as file:
            return b"".join(file.readv([(start, length)]))


fsspec.register_implementation(PROTOCOL, _FileSystem, clobber=True)
