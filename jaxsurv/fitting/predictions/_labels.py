"""What a prediction is called in a table."""

from typing import Any

import numpy as np

from jaxsurv.data._columns import times
from jaxsurv.data._pandas import index_of
from jaxsurv.fitting._estimates import Estimates
from jaxsurv.fitting.predictions._targets import Question
from jaxsurv.results._estimate import Estimate

_WITH_BACKGROUND = {
    "survival probability": "relative survival",
    "failure probability": "net failure probability",
    "hazard": "excess hazard",
    "cumulative hazard": "cumulative excess hazard",
}
_AVERAGED = (
    "This is the mean of the rows' own values. For a unit drawn from the rows, use marginal(data)."
)
_NET = "It is net of the background: as if the excess hazard were the only one."
_NOBODY_LEFT = "A value is NaN where no unit survives to the given time, or too few for any digits."


def _name_of(estimates: Estimates, quantity: str) -> str:
    if estimates.is_excess:
        quantity = _WITH_BACKGROUND.get(quantity, f"net {quantity}")
    return "marginal " * estimates.is_marginal + quantity


def labelled(
    estimate: Estimate,
    estimates: Estimates,
    quantity: str,
    level: float,
    asked: Question,
    **points: Any,
) -> Estimate:
    """A prediction with its title, the points at which it was made, and the index of the rows."""
    points["given"], title = asked.given, _name_of(estimates, quantity)
    keys = {name: times(name, x) for name, x in points.items() if x is not None}
    averaged = asked.data is not None and bool(asked.average)
    by_row = asked.data is not None and not averaged
    notes = [_NET] * ("net " in title) + [_AVERAGED] * averaged
    notes += [_NOBODY_LEFT] * bool(asked.given is not None and np.isnan(estimate.value).any())
    title = f"mean over the rows of each row's {title}" if averaged else title
    index = index_of(asked.data, len(estimate.value)) if by_row else None
    return estimate._about(title[0].upper() + title[1:], level, index, **keys)._with(
        note=" ".join(notes)
    )
