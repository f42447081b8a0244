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
    """Ctrl-C during a bootstrap. `result` holds the replicates that were finished."""

    def __init__(self, result: Any, finished: int, wanted: int) -> None:
        super().__init__(
            f"Stopped after {finished} of {wanted} replicates. They are in this exception's "
            f".result (at a prompt, sys.last_value.result); .extend({wanted - finished}) goes on."
        )
        self.result = result


def caller_level() -> int:
    """The `stacklevel` at which a warning points to the user's own line, however deep it arises."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxsurv.", "functools")):
        frame, level = frame.f_back, level + 1
    return level
