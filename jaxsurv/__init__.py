"""Likelihood inference on censored data, from one log-density.

The names here, and those in `families`, `datasets` and `plot`, are the whole public interface.
"""

from jaxsurv import datasets, families, plot
from jaxsurv._errors import ConvergenceWarning, DataError, FamilyError, Interrupted
from jaxsurv.data._files._read import read_table
from jaxsurv.data._surv import Surv
from jaxsurv.distributions._decorators import (
    family,
    from_cdf,
    from_cumhazard,
    from_pdf,
    from_quantile,
    from_sf,
    hazard_family,
)
from jaxsurv.distributions._design import Design
from jaxsurv.distributions._family import Family
from jaxsurv.events._multistate import multistate
from jaxsurv.families._cure import cure
from jaxsurv.families._mixture import mixture
from jaxsurv.families._proportional import proportional_hazards
from jaxsurv.families._shifted import shifted
from jaxsurv.families._zero_inflated import zero_inflated
from jaxsurv.fitting._fit import fit
from jaxsurv.fitting._result import Fit
from jaxsurv.fitting.profiles._profile import Profile
from jaxsurv.fitting.pure._loglik import loglik
from jaxsurv.fitting.pure._mle import mle
from jaxsurv.inference.diagnostics._compare import compare
from jaxsurv.inference.diagnostics._description import Description, describe, kurtosis_test
from jaxsurv.inference.diagnostics._gof import GoodnessOfFit, gof
from jaxsurv.inference.diagnostics._residuals import residuals
from jaxsurv.inference.estimators._bias import bias_corrected
from jaxsurv.inference.estimators._estimation import Estimation
from jaxsurv.inference.estimators._moments import method_of_moments
from jaxsurv.inference.estimators._one_step import one_step
from jaxsurv.inference.estimators._spacing import max_spacing
from jaxsurv.inference.hypotheses._contrast import Contrast, contrast
from jaxsurv.inference.hypotheses._ratio_test import lr_test
from jaxsurv.inference.hypotheses._score_test import score_test
from jaxsurv.inference.hypotheses._wald_test import power, sample_size, wald_test
from jaxsurv.inference.studies._samples import censoring_design, simulate
from jaxsurv.inference.studies._study import SimulationStudy, simulation_study
from jaxsurv.likelihood.models._model import Model, array, latent, model
from jaxsurv.nonparametric._aalen_johansen import aalen_johansen
from jaxsurv.nonparametric._curve import SurvivalCurve
from jaxsurv.nonparametric._logrank import logrank_test
from jaxsurv.nonparametric._product_limit import kaplan_meier, nelson_aalen
from jaxsurv.nonparametric._turnbull import turnbull
from jaxsurv.numerics._cache import enable_cache
from jaxsurv.numerics._domains import between, integers, positive, real, unit
from jaxsurv.resampling._bootstrap import bootstrap
from jaxsurv.resampling._fit_replicates import Bootstrap
from jaxsurv.resampling._groups import GroupFits, fit_groups
from jaxsurv.resampling.statistics._autoregression import Autoregression, autoregression
from jaxsurv.resampling.statistics._permutation import permutation_test
from jaxsurv.resampling.statistics._replicates import StatisticBootstrap
from jaxsurv.resampling.statistics._statistic import bootstrap_statistic
from jaxsurv.results._estimate import Estimate
from jaxsurv.results._hypothesis import HypothesisTest
from jaxsurv.storage._files import load, save

__version__ = "0.1.0"

__all__ = [
    "Autoregression",
    "Bootstrap",
    "Contrast",
    "ConvergenceWarning",
    "DataError",
    "Description",
    "Design",
    "Estimate",
    "Estimation",
    "Family",
    "FamilyError",
    "Fit",
    "GoodnessOfFit",
    "GroupFits",
    "HypothesisTest",
    "Interrupted",
    "Model",
    "Profile",
    "SimulationStudy",
    "StatisticBootstrap",
    "Surv",
    "SurvivalCurve",
    "aalen_johansen",
    "array",
    "autoregression",
    "between",
    "bias_corrected",
    "bootstrap",
    "bootstrap_statistic",
    "censoring_design",
    "compare",
    "contrast",
    "cure",
    "datasets",
    "describe",
    "enable_cache",
    "families",
    "family",
    "fit",
    "fit_groups",
    "from_cdf",
    "from_cumhazard",
    "from_pdf",
    "from_quantile",
    "from_sf",
    "gof",
    "hazard_family",
    "integers",
    "kaplan_meier",
    "kurtosis_test",
    "latent",
    "load",
    "loglik",
    "logrank_test",
    "lr_test",
    "max_spacing",
    "method_of_moments",
    "mixture",
    "mle",
    "model",
    "multistate",
    "nelson_aalen",
    "one_step",
    "permutation_test",
    "plot",
    "positive",
    "power",
    "proportional_hazards",
    "read_table",
    "real",
    "residuals",
    "sample_size",
    "save",
    "score_test",
    "shifted",
    "simulate",
    "simulation_study",
    "turnbull",
    "unit",
    "wald_test",
    "zero_inflated",
]
