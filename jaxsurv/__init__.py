"""Likelihood inference on censored data, from one log-density.

The names here, in `jaxsurv.families` and in `jaxsurv.datasets` are the whole public interface.
"""

from jaxsurv import datasets, families
from jaxsurv._errors import ConvergenceWarning, DataError, FamilyError
from jaxsurv.data._surv import Surv
from jaxsurv.families._combinators import cure
from jaxsurv.families._decorators import family, hazard_family
from jaxsurv.families._design import Design
from jaxsurv.families._family import Family
from jaxsurv.families._proportional import proportional_hazards
from jaxsurv.fitting._fit import fit
from jaxsurv.fitting._result import Fit
from jaxsurv.numerics._domains import between, positive, real, unit
from jaxsurv.resampling._bootstrap import Bootstrap, bootstrap
from jaxsurv.results._estimate import Estimate
from jaxsurv.results._hypothesis import HypothesisTest

__version__ = "0.1.0"

__all__ = [
    "Bootstrap",
    "ConvergenceWarning",
    "DataError",
    "Design",
    "Estimate",
    "Family",
    "FamilyError",
    "Fit",
    "HypothesisTest",
    "Surv",
    "between",
    "bootstrap",
    "cure",
    "datasets",
    "families",
    "family",
    "fit",
    "hazard_family",
    "positive",
    "proportional_hazards",
    "real",
    "unit",
]
