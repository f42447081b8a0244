"""A progress bar, for whoever is watching."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

_DELAY = 2.0  # seconds; a shorter run shows nothing


@contextlib.contextmanager
def progress_bar(total: int, show: bool | None) -> Iterator[Callable[[int], Any]]:
    """Gives a function to call with each batch's size. `show=None` means if it is watched."""
    if not (_watched() if show is None else show):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=" refits", delay=0 if show else _DELAY, leave=False) as bar:
        yield bar.update


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
