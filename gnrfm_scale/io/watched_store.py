"""The base of zarr stores that check what they read."""

from typing import Any

from zarr.abc.store import Store
from zarr.storage import WrapperStore


class WatchedStore(WrapperStore):
    """Every read goes through `get`. Later zarr releases hand some to the inner store."""

    _supports_sync_io = False

    def get_ranges(self, *arguments: Any, **options: Any) -> Any:
        return Store.get_ranges(self, *arguments, **options)  # type: ignore[attr-defined]
