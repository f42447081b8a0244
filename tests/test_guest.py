"""The package leaves its host process as it found it, and works under its settings."""

import ast
import functools
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples import own_gamma, weibull_rows

import jaxsurv as js

SCRIPT = """
import os, sys, jax
from jax._src import xla_bridge
before = dict(jax.config.values)
import jaxsurv as js
assert [name for name in sys.modules if name.startswith("jaxsurv")] == ["jaxsurv"]
assert {"fit", "plot"} <= set(dir(js)) and not hasattr(js, "fitt")
from jaxsurv import *
assert not xla_bridge.backends_are_initialized()
assert not {"pandas", "matplotlib", "optax", "formulaic", "scipy.special"} & set(sys.modules)
js.fit(js.families.exponential, [1, 2, 4])
assert dict(jax.config.values) == before
assert jax.numpy.ones(1).dtype == "float32"

folder = js.enable_cache(sys.argv[1])
assert js.families.weibull.logpdf(1.0, shape=1.0, scale=1.0) == -1
assert os.listdir(folder)
"""
REDEFINING = """
import gc, sys, weakref, jax.numpy as jnp, jaxsurv as js

def fitted():
    @js.family(rate=js.positive, init={"rate": 1})
    def passing(x, rate):
        return jnp.log(rate) - rate * x
    assert js.fit(passing, [1, 2, 3]).converged
    return weakref.ref(passing._definition)

first = fitted()
for owner in [value for module in list(sys.modules.values())
              if module.__name__.startswith("jaxsurv") for value in vars(module).values()]:
    if hasattr(owner, "cache_info"):
        assert owner.cache_info().maxsize or not owner.__wrapped__.__code__.co_argcount, owner
        owner.cache_clear()
gc.collect()
assert first() is None
"""


def test_importing_and_fitting_change_nothing_until_the_cache_is_asked_for(tmp_path):
    subprocess.run([sys.executable, "-W", "error", "-c", SCRIPT, tmp_path / "new"], check=True)


SETTINGS = {
    "rank promotion": lambda: jax.numpy_rank_promotion("raise"),
    "dtype promotion": lambda: jax.numpy_dtype_promotion("strict"),
    "debug_nans": lambda: jax.debug_nans(True),
    "rbg": lambda: jax.default_prng_impl("rbg"),
}


def analysis():
    time, event = weibull_rows(60)
    y, rows = js.Surv(time, event), {"x": time % 1}
    fit = js.fit(own_gamma, y)
    regression = js.fit(
        js.families.weibull, y, formula="x", data=rows, penalty=lambda p: p["shape"]
    )
    return np.hstack(
        [
            fit.median().se,
            fit.derive(lambda p: jnp.log(p["a"])).se,
            own_gamma.sample(2, a=2, theta=1),
            regression.sf(3, data={"x": [0.2]}).se,
            js.bootstrap(js.fit(js.families.weibull, y), 3).samples["shape"],
            js.bootstrap_statistic(jnp.mean, time, 3).samples,
            jax.grad(lambda k: js.loglik(js.families.weibull, y)(shape=k, scale=9.0))(1.5),
            jax.grad(lambda k: js.families.weibull.sf(jnp.ones((2, 2)), shape=k, scale=9).sum())(
                1.5
            ),
        ]
    )


as_usual = functools.cache(analysis)


@pytest.mark.thorough
@pytest.mark.parametrize("setting", SETTINGS)
def test_the_callers_settings_change_nothing(setting):
    with SETTINGS[setting]():
        found = analysis()
    np.testing.assert_allclose(found, as_usual(), rtol=1e-12)


def test_a_key_of_any_generator_gives_replicates_that_do_not_depend_on_the_memory():
    x, key = np.arange(50.0), jax.random.key(1, impl="rbg")
    small, large = (js.bootstrap_statistic(jnp.mean, x, 40, seed=key, memory=m) for m in (3e4, 1e9))
    np.testing.assert_allclose(small.samples, large.samples, rtol=1e-12)
    assert len(set(large.samples)) > 20


@pytest.mark.thorough
def test_only_bounded_caches_hold_on_to_a_family():
    """So a notebook that redefines one again and again cannot grow without limit."""
    subprocess.run([sys.executable, "-c", REDEFINING], check=True)


def test_one_file_uses_the_internals_of_jax():
    internal = r"jax\.(core|extend|_src|interpreters)\b|\.(eqns|invars|outvars|constvars|consts)\b"
    package = Path(js.__file__).parent
    users = [p.name for p in package.rglob("*.py") if re.search(internal, p.read_text("utf-8"))]
    assert users == ["_jax.py"]


def test_type_checkers_see_the_names_that_are_loaded_on_first_use():
    nodes = ast.walk(ast.parse(Path(js.__file__).read_text("utf-8")))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    typed = {alias.name: node.module for node in imports for alias in node.names}
    homes = {name: f"jaxsurv.{module}" for name, module in js._HOMES.items()}
    assert typed == dict.fromkeys(js.__all__, "jaxsurv") | homes
