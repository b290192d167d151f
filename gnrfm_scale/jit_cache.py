"""Keeps compiled loops on disk, in a way that many jobs can share.

numba's own cache has an index that two jobs can cross. It does not notice damaged machine code, or
a change to a function from another file. Here each file is named after all that went into it, so
there is no index, and it carries a checksum.
"""

import inspect
import json
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
import numba
import xxhash
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_CHECKSUM_BYTES = 8


class Cache(FunctionCache):
    """Whatever goes wrong here costs only a compilation."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        del self._cache_file  # This raises if numba no longer keeps its files there.
        self._cache_file = _Files(Path(self.cache_path), function, options)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = None
        with suppress(Exception):
            # numba would first import all that it takes to compile. To run, this is enough.
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        if found is None:
            _announce()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _Files:
    """One for each key, which is numba's: the types of the arguments, and the processor."""

    def __init__(self, folder: Path, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.folder = folder
        self.function = function
        self.compiler = numba.__version__, sys.version, json.dumps(options, default=sorted)
        self.name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if xxhash.xxh3_64_digest(code) == checksum else None

    def save(self, key: Any, data: Any) -> None:
        code = cloudpickle.dumps(data)
        draft = self.folder / f"{self.name}.{uuid.uuid4().hex}.draft"
        try:
            draft.write_bytes(xxhash.xxh3_64_digest(code) + code)
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self.folder.glob(f"{self.name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        parts = key, self.compiler, *_ingredients(self.function)
        digest = xxhash.xxh3_128_hexdigest(repr(parts).encode())
        return self.folder / f"{self.name}.{digest}.nbc"


def _ingredients(function: Callable[..., Any]) -> Iterator[Any]:
    """Its bytecode, and the constants and the functions of ours that are compiled into it."""
    package = function.__module__.partition(".")[0]
    functions = [function]
    for each in functions:
        for code in _with_nested(each.__code__):
            yield code.co_code, code.co_names
            yield [it for it in code.co_consts if not isinstance(it, CodeType)]
            for name in code.co_names:
                value = inspect.unwrap(each.__globals__.get(name, object))
                if isinstance(value, int | float | str | tuple):
                    yield value
                is_ours = inspect.isfunction(value) and value.__module__.startswith(package)
                if is_ours and value not in functions:
                    functions.append(value)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


@cache
def _announce() -> None:
    logging.getLogger("gnrfm_scale").info("compiling some loops; later runs need not")
