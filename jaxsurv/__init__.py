"""Likelihood inference on censored data, from one log-density.

The names here, and those in `families`, `special`, `datasets` and `plot`, are the whole public
interface. A module is loaded when one of its names is first used.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from jaxsurv import datasets, families, plot, special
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
    from jaxsurv.inference.estimators._distance import min_distance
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
    "min_distance",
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
    "special",
    "turnbull",
    "unit",
    "wald_test",
    "zero_inflated",
]

# By module, the names that are imported above for type checkers. A test holds the two together.
_MODULES = {
    "_errors": "ConvergenceWarning DataError FamilyError Interrupted",
    "data._files._read": "read_table",
    "data._surv": "Surv",
    "distributions._decorators": (
        "family from_cdf from_cumhazard from_pdf from_quantile from_sf hazard_family"
    ),
    "distributions._design": "Design",
    "distributions._family": "Family",
    "events._multistate": "multistate",
    "families._cure": "cure",
    "families._mixture": "mixture",
    "families._proportional": "proportional_hazards",
    "families._shifted": "shifted",
    "families._zero_inflated": "zero_inflated",
    "fitting._fit": "fit",
    "fitting._result": "Fit",
    "fitting.profiles._profile": "Profile",
    "fitting.pure._loglik": "loglik",
    "fitting.pure._mle": "mle",
    "inference.diagnostics._compare": "compare",
    "inference.diagnostics._description": "Description describe kurtosis_test",
    "inference.diagnostics._gof": "GoodnessOfFit gof",
    "inference.diagnostics._residuals": "residuals",
    "inference.estimators._bias": "bias_corrected",
    "inference.estimators._distance": "min_distance",
    "inference.estimators._estimation": "Estimation",
    "inference.estimators._moments": "method_of_moments",
    "inference.estimators._one_step": "one_step",
    "inference.estimators._spacing": "max_spacing",
    "inference.hypotheses._contrast": "Contrast contrast",
    "inference.hypotheses._ratio_test": "lr_test",
    "inference.hypotheses._score_test": "score_test",
    "inference.hypotheses._wald_test": "power sample_size wald_test",
    "inference.studies._samples": "censoring_design simulate",
    "inference.studies._study": "SimulationStudy simulation_study",
    "likelihood.models._model": "Model array latent model",
    "nonparametric._aalen_johansen": "aalen_johansen",
    "nonparametric._curve": "SurvivalCurve",
    "nonparametric._logrank": "logrank_test",
    "nonparametric._product_limit": "kaplan_meier nelson_aalen",
    "nonparametric._turnbull": "turnbull",
    "numerics._cache": "enable_cache",
    "numerics._domains": "between integers positive real unit",
    "resampling._bootstrap": "bootstrap",
    "resampling._fit_replicates": "Bootstrap",
    "resampling._groups": "GroupFits fit_groups",
    "resampling.statistics._autoregression": "Autoregression autoregression",
    "resampling.statistics._permutation": "permutation_test",
    "resampling.statistics._replicates": "StatisticBootstrap",
    "resampling.statistics._statistic": "bootstrap_statistic",
    "results._estimate": "Estimate",
    "results._hypothesis": "HypothesisTest",
    "storage._files": "load save",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

if not _typing.TYPE_CHECKING:  # or a type checker would accept every misspelt name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'jaxsurv' has no attribute {name!r}")
        module = _importlib.import_module(f"jaxsurv.{_HOMES.get(name, name)}")
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
