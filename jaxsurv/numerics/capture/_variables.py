"""Read from a function's bytecode which outside variables it uses, and how."""

import dis
import functools
import itertools
import types
from collections.abc import Iterator
from typing import NamedTuple

Uses = dict[str, set[str] | None]  # the attributes read from each variable; None if it is passed on

_MUTATORS = {"append", "appendleft", "extend", "insert", "setdefault", "update"}
_BY_NAME = {"eval", "exec", "globals", "query"}  # these look variables up from a string


class Variables(NamedTuple):
    globals: Uses
    cells: Uses
    assigned: frozenset[str]
    mutated: frozenset[str]  # changed in place, as a counter or a log is
    by_name: bool  # it may read globals that its code does not mention


@functools.lru_cache(maxsize=256)
def variables(code: types.CodeType) -> Variables:
    uses: dict[str, Uses] = {"GLOBAL": {}, "DEREF": {}}
    assigned, mutated = set(), set()
    for block in _blocks(code):
        steps = [step for step in dis.get_instructions(block) if step.opname != "EXTENDED_ARG"]
        changed = {_start(step) for step in steps if _changes_in_place(step)} - {None}
        for step, following in itertools.pairwise(steps):
            action, _, place = step.opname.replace("LOAD_NAME", "LOAD_GLOBAL").partition("_")
            if place not in uses:
                continue
            attributes = uses[place].setdefault(step.argval, set())
            if _start(step) in changed:
                mutated.add(step.argval)
            if action != "LOAD":
                assigned.add(step.argval)
            elif attributes is not None and following.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                attributes.add(following.argval)
            else:
                uses[place][step.argval] = None
    by_name = any(not _BY_NAME.isdisjoint(block.co_names) for block in _blocks(code))
    changes = frozenset(assigned), frozenset(mutated)
    return Variables(uses["GLOBAL"], uses["DEREF"], *changes, by_name)


def _changes_in_place(step: dis.Instruction) -> bool:
    """Not `add`, which on `x.at[i]` changes nothing."""
    calls = step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _MUTATORS
    return calls or step.opname in ("STORE_SUBSCR", "STORE_ATTR")


def _start(step: dis.Instruction) -> tuple[int | None, int] | None:
    """In the source. `seen["n"] += 1` stores to an expression that starts where `seen` does."""
    where = step.positions
    return None if where is None or where.col_offset is None else (where.lineno, where.col_offset)


def _blocks(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _blocks(constant)
