"""What an HDF5 dataset lacks. HDF5 reads it as the fill value, and says nothing."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from math import prod
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.arrays.layout import Region

_MAX_DEPTH = 8  # Virtual datasets can form a cycle.
#: Filters from this number on are not part of HDF5 itself.
_FIRST_PLUGIN = 256
_SHOWN = 3

#: The first and the last corner of a box, or None for all of a dataset.
Corners = tuple[tuple[int, ...], tuple[int, ...]] | None


class Hdf5Gaps:
    """Goes through a dataset and those that it is made of. Refuses one that lacks a source."""

    def __init__(self, dataset: Any, name: str, is_local: bool) -> None:
        self.name = name
        self.is_local = is_local
        #: The numbers and names of the filters that need a plugin.
        self.plugins: dict[int, str] = {}
        #: The other files that hold its values, each with the part that it holds.
        self.sources: list[tuple[str, Corners]] = []
        doubts = list(dict.fromkeys(self._visit(dataset, name, None, 0)))
        if len(doubts) > _SHOWN:
            doubts[_SHOWN:] = [f"{len(doubts) - _SHOWN:,} more sources of {name} have gaps."]
        self.warnings = tuple(doubts)

    def check_sources(self, region: Region) -> None:
        for path, corners in self.sources:
            is_needed = corners is None or all(
                low < part.stop and part.start <= high
                for part, low, high in zip(region, *corners, strict=True)
            )
            if is_needed and not os.access(path, os.R_OK):
                raise FileNotFoundError(f"its source {path} is gone, or this machine cannot see it")

    def lacking_filters(self) -> str:
        from h5py import h5z

        lacking = (number for number in self.plugins if not h5z.filter_avail(number))
        return ", ".join(f"{number} {self.plugins[number]}".strip() for number in lacking)

    def _visit(self, dataset: Any, place: str, corners: Corners, depth: int) -> Iterator[str]:
        if not dataset.size:
            return
        properties = dataset.id.get_create_plist()
        for number, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
            if number >= _FIRST_PLUGIN and name != b"lzf":
                self.plugins[number] = name.decode(errors="replace").partition(";")[0]
        advice = f"read as {dataset.fillvalue}. If it was written only in part, complete it first."
        if dataset.is_virtual:
            n_unmapped = dataset.size - (yield from self._virtual(dataset, place, corners, depth))
            if n_unmapped > 0:
                share = f"{n_unmapped:,} of the {dataset.size:,}"
                yield f"{share} values of {place} have no source, and {advice}"
        elif dataset.external:
            self._external(dataset, place)
        elif dataset.chunks:
            total = prod(
                -(-n // step) for n, step in zip(dataset.shape, dataset.chunks, strict=True)
            )
            if (count := total - dataset.id.get_num_chunks()) > 0:
                share = f"{count:,} of the {total:,}"
                yield f"{share} chunks of {place} were never written, and {advice}"
        elif not dataset.id.get_storage_size():
            yield f"The {dataset.size:,} values of {place} were never written, and {advice}"

    def _refuse_at_url(self, place: str) -> None:
        if not self.is_local:
            raise InputError(
                f"The values of {place} lie in other files, which HDF5 cannot reach at a URL. "
                "Download them all, or give those files as the parts of one input."
            )

    def _external(self, dataset: Any, place: str) -> None:
        """Raw files, which HDF5 pads with zeros if they are short."""
        self._refuse_at_url(place)
        remaining = dataset.nbytes
        prefix = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
        for name, offset, size in dataset.external:
            path = os.path.abspath(os.path.join(prefix, name))
            needed = min(size, remaining)
            held = max(0, os.path.getsize(path) - offset) if os.path.isfile(path) else 0
            if held < needed:
                raise InputError(f"{place} keeps {needed:,} bytes in {path}, which has {held:,}.")
            remaining -= needed

    def _virtual(self, dataset: Any, place: str, corners: Corners, depth: int) -> Any:
        """Yields doubts about the sources, and returns how many values they give."""
        properties = dataset.id.get_create_plist()
        count = properties.get_virtual_count()
        absent = []
        n_mapped = 0
        for i in range(count):
            file = properties.get_virtual_filename(i)
            path = properties.get_virtual_dsetname(i)
            if file != ".":
                self._refuse_at_url(place)
            target = properties.get_virtual_vspace(i)
            if _is_unlimited(target):
                yield (
                    f"{place} grows with its sources, so they cannot be checked. Any that is "
                    f"absent is read as {dataset.fillvalue}."
                )
                n_mapped += dataset.size
                continue
            if not target.get_select_npoints():
                continue
            file = file.replace("%%", "%")
            path = path.replace("%%", "%")
            part = corners or target.get_select_bounds()
            with ExitStack() as stack:
                source = self._open_source(dataset, file, path, stack)
                if depth == _MAX_DEPTH or not _covers(source, properties, i):
                    absent.append(f"{path} in {file}")
                    continue
                if self.is_local and source.file != dataset.file:
                    self.sources.append((os.path.abspath(source.file.filename), part))
                name = f"{path} in {file} (a source of {self.name})"
                yield from self._visit(source, name, part, depth + 1)
            n_mapped += target.get_select_npoints()
        if absent:
            raise InputError(
                f"{len(absent):,} of the {count:,} sources of {place} are absent, too short or "
                f"cannot be opened: {listing(absent, 4)}. Put them beside it, whole."
            )
        return n_mapped

    def _open_source(self, dataset: Any, file: str, path: str, stack: ExitStack) -> Any:
        """Looks where HDF5 does, in its order."""
        import h5py

        if file == ".":
            if not self.is_local and hasattr(dataset.file.get(path, getlink=True), "filename"):
                self._refuse_at_url(self.name)
            return dataset.file.get(path)
        own = dataset.file.filename
        origin = os.path.dirname(os.path.abspath(own))
        places = []
        if os.path.isabs(file):
            places = [file]
            file = os.path.basename(file)
        prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", origin)
        folders = [*filter(None, prefixes.split(os.pathsep)), origin, ""]
        folders.append(os.path.dirname(os.path.realpath(own)))
        for place in places + [os.path.join(folder, file) for folder in folders]:
            try:
                return stack.enter_context(h5py.File(place, "r")).get(path)
            except OSError:
                continue
        return None


def _is_unlimited(space: Any) -> bool:
    from h5py import h5s

    if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    _, _, count, block = space.get_regular_hyperslab()
    return h5s.UNLIMITED in (*count, *block)


def _covers(source: Any, properties: Any, mapping: int) -> bool:
    """Whether a source holds all that a mapping takes from it."""
    from h5py import h5s

    if not hasattr(source, "shape"):
        return False
    wanted = properties.get_virtual_srcspace(mapping)
    if wanted.get_select_type() == h5s.SEL_ALL:
        return source.size >= properties.get_virtual_vspace(mapping).get_select_npoints()
    last = wanted.get_select_bounds()[1]
    return len(last) == source.ndim and all(map(int.__lt__, last, source.shape))
