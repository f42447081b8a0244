"""What jaxsurv raises and warns of."""


class DataError(ValueError):
    """The data cannot be used as given. The message names the rows and the way out."""


class FamilyError(ValueError):
    """A family is wrongly defined or wrongly called. The message shows the fix."""


class ConvergenceWarning(UserWarning):
    """A fit, or some replicates of one, could not be certified as a maximum."""
