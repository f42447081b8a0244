"""A progress bar, for whoever is watching."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_DELAY = 2.0  # seconds; a shorter run shows nothing


@contextlib.contextmanager
def progress_bar(
    total: int | None, show: bool | None, unit: str = "refits", title: str | None = None
) -> Iterator[Callable[[int], Any]]:
    """Gives a function to call with each batch's size. `show=None` means if it is watched."""
    if not (_watched() if show is None else show):
        yield lambda _: None
        return
    start, done, bar = time.monotonic(), 0, None

    def tick(count: int) -> None:
        nonlocal done, bar
        done += count
        if bar is not None:
            bar.update(count)
        elif show or time.monotonic() > start + _DELAY:
            from tqdm import tqdm  # which a short run need not wait for

            bar = tqdm(desc=title, total=total, initial=done, unit=f" {unit}", leave=False)

    try:
        tick(0)
        yield tick
    finally:
        if bar is not None:
            bar.close()


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
