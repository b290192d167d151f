"""What a command prints: progress and warnings on stderr, the summary on stdout."""

import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gnrfm_scale.sizes import human

_SECONDS_BETWEEN_LINES = 20

log = logging.getLogger("gnrfm_scale")


class _Bar:
    """Shows progress on a terminal, with one bar at a time."""

    def __init__(self) -> None:
        self.bar: Any = None

    def __call__(self, label: str, done: float) -> None:
        from tqdm import tqdm

        if done == 0:
            self.close()
            layout = "{desc:<14} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
            self.bar = tqdm(desc=label, total=1.0, leave=False, bar_format=layout, delay=0.2)
        elif done == 1:
            self.close()
        elif self.bar is not None:
            self.bar.update(done - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
        self.bar = None


class _Lines:
    """Shows progress in a log file, with a line now and then during a long pass."""

    last = 0.0

    def __call__(self, label: str, done: float) -> None:
        if done == 0:
            self.last = time.monotonic()
        elif done < 1 and time.monotonic() - self.last > _SECONDS_BETWEEN_LINES:
            self.last = time.monotonic()
            log.info("%s: %.0f%%", label, 100 * done)


class _Handler(logging.Handler):
    def __init__(self, spell: Callable[[str], str]) -> None:
        super().__init__()
        self.spell = spell

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + self.spell(record.getMessage()), file=sys.stderr)


@contextmanager
def console(
    quiet: bool, spell: Callable[[str], str]
) -> Iterator[Callable[[str, float], None] | None]:
    """Send our log and warnings to stderr, and give the function that shows progress."""
    handler = _Handler(spell)
    level = log.level
    bar = _Bar()
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            yield None if quiet else bar if sys.stderr.isatty() else _Lines()
    finally:
        bar.close()
        log.removeHandler(handler)
        log.setLevel(level)


def show_summary(summary: dict[str, Any]) -> None:
    """Print the plain values, one a line. Only --json prints the nested ones."""
    for key, value in summary.items():
        if key == "stage_bytes":
            key = "of which"
            value = ", ".join(f"{it} {human(n)}" for it, n in value.items())
        if value is None or isinstance(value, dict) or key == "warnings":
            continue
        if key.endswith("_bytes"):
            key = key.removesuffix("_bytes")
            value = human(value)
        elif isinstance(value, float):
            value = f"{value:.4g}"
        elif key == "cluster_names":
            value = ", ".join(f"{it}={name!r}" for it, name in enumerate(value) if name)
        elif isinstance(value, list):
            value = " ".join(map(str, value)) or "none"
        line = f"{key.removeprefix('n_').replace('_', ' ')}: {value}"
        # A name may have letters that the terminal's encoding lacks.
        encoding = sys.stdout.encoding or "utf-8"
        print(line.encode(encoding, "backslashreplace").decode(encoding))
