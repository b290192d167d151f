"""zarr's store for a URL, mended for names with wildcards and for file servers."""

import asyncio
import threading
from contextlib import suppress
from typing import Any

import fsspec
from fsspec.asyn import AsyncFileSystem
from zarr.storage import FsspecStore


def url_store(location: Any, read_only: bool) -> FsspecStore:
    if not location.fs.async_impl:
        return _UrlStore(_InThreads(location, asynchronous=True), read_only, location.path)
    fs, path = fsspec.url_to_fs(location.url, **{"asynchronous": True, **location.live_options})
    return _UrlStore(fs, read_only, path)


class _UrlStore(FsspecStore):
    """zarr's own deletes take the name for a pattern."""

    async def delete(self, key: str) -> None:
        self._check_writable()
        with suppress(FileNotFoundError):
            await self.fs._rm_file(f"{self.path}/{key}")

    async def delete_dir(self, prefix: str) -> None:
        for key in [key async for key in self.list_prefix(prefix)]:
            await self.delete(key)


class _InThreads(AsyncFileSystem):
    """A blocking file system. Each thread has its own connection, since sftp's cannot be shared."""

    cachable = False
    mirror_sync_methods = False

    def __init__(self, location: Any, **options: Any) -> None:
        super().__init__(**options)
        self.location = location
        self.protocol = location.fs.protocol
        self._own = threading.local()

    async def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        def call() -> Any:
            if not hasattr(self._own, "fs"):  # fsspec would open an archive anew each time
                self._own.fs = self.location.fs
            return getattr(self._own.fs, method)(*arguments, **options)

        return await asyncio.to_thread(call)

    async def _cat_file(self, path: str, start: Any = None, end: Any = None, **_: Any) -> bytes:
        return await self._call("cat_file", path, start, end)

    async def _pipe_file(self, path: str, value: bytes, *_: Any, **__: Any) -> None:
        file = self.location.with_suffix(path.removeprefix(self.location.path))
        await asyncio.to_thread(file.parent.make_folder)
        await asyncio.to_thread(file.write_whole, [value])

    async def _rm_file(self, path: str, **_: Any) -> None:
        await self._call("rm_file", path)

    async def _info(self, path: str, **_: Any) -> dict[str, Any]:
        return await self._call("info", path)

    async def _ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        return await self._call("ls", path.rstrip("/"), detail=detail)

    async def _find(self, path: str, *arguments: Any, **options: Any) -> Any:
        return await self._call("find", path.rstrip("/"), *arguments, **options)
