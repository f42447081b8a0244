"""What jaxsurv raises and warns of."""

import inspect
from typing import Any

import jax


class DataError(ValueError):
    """The data cannot be used as given. The message names the rows and the way out."""


class FamilyError(ValueError):
    """A family is wrongly defined or wrongly called. The message shows the fix."""


class TracedError(jax.errors.TracerArrayConversionError):
    """What JAX would raise, with the way out. Code that falls back to NumPy on that still does."""

    def __init__(self, name: str) -> None:
        message = (
            f"{name} is traced by jax.jit, jax.vmap or jax.grad, but js.fit and its "
            "results work on concrete numbers. Use js.mle(family, y, init=...), which is "
            "the estimator as a pure JAX function, or js.loglik for the log-likelihood."
        )
        TypeError.__init__(self, message)


class ConvergenceWarning(UserWarning):
    """A fit, or some replicates of one, could not be certified as a maximum."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a bootstrap or a fit.

    `result` holds the replicates that were finished, or a fit at the best values so far. It is None
    if a fit had taken no step.
    """

    def __init__(self, result: Any, finished: int, wanted: int | None) -> None:
        where = "in this exception's .result (at a prompt, sys.last_value.result)"
        if wanted is None:
            best = f" The best values so far are {where}; init= goes on from its .params."
            super().__init__(f"Stopped the search after {finished} steps." + best * bool(result))
        else:
            rest = f"They are {where}; .extend({wanted - finished}) goes on."
            super().__init__(f"Stopped after {finished} of {wanted} replicates. {rest}")
        self.result = result


def caller_level() -> int:
    """The `stacklevel` at which a warning points to the user's own line, however deep it arises."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxsurv.", "functools")):
        frame, level = frame.f_back, level + 1
    return level
