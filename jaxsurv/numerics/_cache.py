"""Keeping compiled programs from one process to the next.

JAX writes an entry in place and never replaces it, so one that was cut short fails for good. Its
own size limit needs the filelock package. So the folder is tidied here, before JAX opens it.
"""

import contextlib
import importlib
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from urllib.parse import unquote

import jax
from jax.experimental.compilation_cache import compilation_cache

_MOST_BYTES = 2**30
_CHECKED = ".jaxsurv-checked"  # lists the entries that were whole, so that each is read only once
_ZLIB, _ZSTD = b"\x78", b"\x28\xb5\x2f\xfd"  # how an entry begins


def enable_cache(directory: str | os.PathLike | None = None) -> Path | str:
    """Keep compiled programs on disk, so that later processes need not compile them again.

    This turns on JAX's persistent compilation cache for the whole process. It first removes any
    entry that was cut short, and then the least recently used ones beyond 1 GiB. That limit gives
    way to JAX's `jax_compilation_cache_max_size`, and spares a folder taken from JAX's settings.

    Args:
        directory: The folder for the cache. The default is the one that JAX is already set to use,
            or else `jaxsurv` in the user's cache folder. It holds machine code, so choose one that
            only you can write to. A URL such as `gs://bucket/cache` goes to JAX as it is.

    Returns:
        The folder, or the URL.

    Examples:
        >>> import jaxsurv as js
        >>> folder = js.enable_cache()
    """
    settings = jax.config.values
    inherited = settings["jax_compilation_cache_dir"] if directory is None else None
    if directory is None:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        directory = inherited or home / "jaxsurv"
    place = _folder_or_url(os.fspath(directory))
    if isinstance(place, Path):
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        _remove_damaged(place)
        if settings["jax_compilation_cache_max_size"] != -1:
            _add_access_times(place)
        elif not inherited:  # which may hold the large programs of other work
            _trim(place)
    compilation_cache.reset_cache()  # JAX decides only once whether it has a cache
    compilation_cache.set_cache_dir(str(place))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    return place


def _folder_or_url(name: str) -> Path | str:
    if name.startswith("file://"):
        return Path(unquote(name.removeprefix("file://")))
    if "://" in name:
        return name
    if re.match(r"[a-z][a-z0-9]+:/", name):
        raise ValueError(f"{name!r} is a URL that has lost a slash. Pass a string, not a Path.")
    return Path(name).expanduser().absolute()


def _entries(folder: Path) -> dict[Path, os.stat_result]:
    """Other processes may be tidying too, so any file can vanish at any moment."""
    entries = {}
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            if re.search(r"-[0-9a-f]{64}-cache$", path.name):  # no file of the user's
                entries[path] = path.stat()
    return entries


def _access_time(entry: Path) -> Path:
    return entry.with_name(entry.name.removesuffix("-cache") + "-atime")


def _remove(entry: Path) -> None:
    with contextlib.suppress(OSError):
        entry.unlink()
        _access_time(entry).unlink()


def _remove_damaged(folder: Path) -> None:
    checked, whole = set(), set()
    with contextlib.suppress(OSError):
        checked = set((folder / _CHECKED).read_bytes().splitlines())
    for path, status in _entries(folder).items():
        line = os.fsencode(f"{path.name} {status.st_size} {status.st_mtime_ns}")
        with contextlib.suppress(OSError):
            if line in checked or not _is_damaged(path.read_bytes()):
                whole.add(line)
            else:
                _remove(path)
    if whole != checked:
        with contextlib.suppress(OSError):
            (folder / _CHECKED).write_bytes(b"\n".join(whole))


def _is_damaged(content: bytes) -> bool:
    """An entry in a format that cannot be read here is left alone."""
    if len(content) < len(_ZSTD) or not content.strip(b"\0"):
        return True
    decompress = _decompressor(content)
    try:
        if decompress is not None:
            decompress(content)
    except Exception:  # each library has an error of its own
        return True
    return False


def _decompressor(content: bytes) -> Callable[[bytes], bytes] | None:
    if content.startswith(_ZSTD):
        for module in ("compression.zstd", "zstandard"):
            with contextlib.suppress(ImportError):
                return importlib.import_module(module).decompress
    return zlib.decompress if content.startswith(_ZLIB) else None


def _trim(folder: Path) -> None:
    entries, total = _entries(folder), 0
    used = {path: max(status.st_atime, status.st_mtime) for path, status in entries.items()}
    for path in sorted(entries, key=used.__getitem__, reverse=True):
        total += entries[path].st_size
        if total > _MOST_BYTES:
            _remove(path)


def _add_access_times(folder: Path) -> None:
    """Under its own limit, JAX 0.10 can write nothing while an entry lacks this second file."""
    for path in _entries(folder):
        with contextlib.suppress(OSError):
            _access_time(path).touch(exist_ok=False)
