"""pandas, loaded when it is first used, since importing jaxsurv must not load it.

An annotation that names one of its types must be quoted.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any


class _Deferred:
    def __getattr__(self, name: str) -> Any:
        return getattr(import_module("pandas"), name)


if TYPE_CHECKING:
    import pandas as pd
else:
    pd = _Deferred()


def index_of(data: Any, count: int) -> Any:
    """That of a pandas frame, or of a dict's series if they share one. Otherwise the positions."""
    columns = data.values() if isinstance(data, Mapping) else [data]
    indexes = [each.index for each in columns if isinstance(each, pd.DataFrame | pd.Series)]
    agree = indexes and all(len(each) == count and each.equals(indexes[0]) for each in indexes)
    return indexes[0] if agree else pd.RangeIndex(count)
