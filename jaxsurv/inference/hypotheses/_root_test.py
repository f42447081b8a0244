"""The test of one parameter by the modified signed likelihood root."""

import numpy as np
import scipy

from jaxsurv.data._formulas._encoding import INTERCEPT
from jaxsurv.fitting._functions import function_target
from jaxsurv.fitting._result import Fit
from jaxsurv.fitting.profiles._modified_root import ModifiedRoot, modified
from jaxsurv.fitting.profiles._profile import entry_path, parameter_path, walked
from jaxsurv.fitting.profiles._profile_path import ProfilePath
from jaxsurv.inference.hypotheses._nesting import NOT_INSIDE, embedded
from jaxsurv.maximise._certificate import same_value
from jaxsurv.numerics._domains import real
from jaxsurv.results._hypothesis import HypothesisTest


def root_test(null_fit: Fit, full_fit: Fit) -> HypothesisTest:
    null, full = null_fit._run, full_fit._run
    free = {*null.problem.coordinates.labels}
    free |= {f"{name}:{INTERCEPT}" for name in free}
    tested = [name for name in full.problem.coordinates.labels if name not in free]
    if (df := len(full.position) - len(null.position)) > 1:
        raise ValueError(f"r* tests one parameter, but the null holds {df}. Leave out method=.")
    if len(tested) == 1:
        path, held = _path(null_fit, full_fit, tested[0])
    if len(tested) != 1 or not (
        np.isfinite(held) and same_value(walked(path, held), null.attempt.value, full_fit.n)
    ):
        raise ValueError(f"{NOT_INSIDE} For r*, fit the null as that model with fixed=.")
    root = ModifiedRoot(path)
    if np.isnan(root.correction(held)):
        raise ValueError(
            "r* has no value at this null, as where the likelihood is far from quadratic. Pass "
            "replicates= in place of method=."
        )
    statistic = -float(root(held))
    p_value = float(2 * scipy.special.ndtr(-abs(statistic)))
    return HypothesisTest(f"Modified likelihood root test of {tested[0]}", statistic, p_value)


def _path(null_fit: Fit, full_fit: Fit, name: str) -> tuple[ProfilePath, float]:
    """The profile path of what the null holds, and the null's distance along it."""
    null, surface = null_fit._run, modified(full_fit._surface)
    constraint = {p.name: p.constraint for p in null.problem.coordinates.constrained}.get(name)
    if constraint is None:
        position = embedded(null.problem, null.position, surface.problem)
        path, value = parameter_path(surface, name), surface.problem.params(position)[name]
    else:
        plain = [p.name for p in null.problem.coordinates.parameters if not p.constraint]
        target = function_target(
            full_fit._estimates, lambda p: p[name] - constraint({k: p[k] for k in plain})
        )
        path, value = entry_path(surface, target, (), real), 0.0
    return path, float(path.distance(value))
