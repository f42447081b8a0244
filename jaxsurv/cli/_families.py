"""From the names after --family to families."""

import contextlib
import re
import runpy
import sys
from collections.abc import Iterator
from pathlib import Path

from jaxsurv import families
from jaxsurv._errors import FamilyError
from jaxsurv.distributions._family import Family
from jaxsurv.distributions.checks._arguments import check_traceable

_IN_FILE = re.compile(r"(.+\.py)(?::(\w+))?", re.I)


def named_families(lists: list[str]) -> dict[str, Family]:
    """By the label that each is printed under."""
    by_name: dict[str, Family] = {}
    for name in filter(None, map(str.strip, ",".join(lists).split(","))):
        match = _IN_FILE.fullmatch(name)
        family = _from_file(Path(match[1]).expanduser(), match[2]) if match else _built_in(name)
        if family not in by_name.values():
            by_name[name if family.name in by_name else family.name] = family
    if not by_name:
        raise FamilyError("--family needs a name, such as weibull.")
    return by_name


def _built_in(name: str) -> Family:
    known = _families_in(vars(families))
    if name.lower() not in known:
        raise FamilyError(
            f"There is no family {name!r}. Choose from {', '.join(sorted(known))}; or give your "
            "own as FILE.py:NAME."
        )
    return known[name.lower()]


def _from_file(path: Path, name: str | None) -> Family:
    if not path.is_file():
        raise FamilyError(f"There is no file {path}.")
    with _running(path):
        known = _families_in(runpy.run_path(str(path)))
    if name is None and len(known) == 1:
        (name,) = known
    if not known:
        raise FamilyError(f"{path} defines no family. Decorate a log-density with @js.family.")
    if name not in known:
        raise FamilyError(f"{path} defines {', '.join(known)}. Name one, as in {path}:NAME.")
    with _running(path):  # a slip in the density shows only when it is called
        check_traceable(known[name]._definition)
    return known[name]


@contextlib.contextmanager
def _running(path: Path) -> Iterator[None]:
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # as when Python runs the file
    try:
        with contextlib.redirect_stdout(sys.stderr):  # what it prints must not spoil the JSON
            yield
    except (Exception, SystemExit) as error:
        raise FamilyError(f"{path} failed with {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)


def _families_in(namespace: dict) -> dict[str, Family]:
    return {name: value for name, value in namespace.items() if isinstance(value, Family)}
