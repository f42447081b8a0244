"""What jaxsurv raises and warns of."""

from typing import Any


class DataError(ValueError):
    """The data cannot be used as given. The message names the rows and the way out."""


class FamilyError(ValueError):
    """A family is wrongly defined or wrongly called. The message shows the fix."""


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
