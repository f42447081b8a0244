"""The package leaves its host process as it found it, and does not compile twice."""

import subprocess
import sys

import pytest
from samples import own_gamma, weibull_rows

import jaxsurv as js

SCRIPT = """
import os, sys, jax
from jax._src import xla_bridge
before = dict(jax.config.values)
import jaxsurv as js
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
    subprocess.run([sys.executable, "-c", SCRIPT, tmp_path / "new"], check=True)


@pytest.mark.parametrize("family", [js.families.weibull, own_gamma])
def test_a_second_fit_on_other_data_compiles_nothing(family, compilations):
    str(js.fit(family, js.Surv(*weibull_rows(200))))
    compilations.clear()
    for rows in (150, 201, 290):
        str(js.fit(family, js.Surv(*weibull_rows(rows, seed=rows, scale=rows))))
    assert not compilations


def test_only_bounded_caches_hold_on_to_a_family():
    """So a notebook that redefines one again and again cannot grow without limit."""
    subprocess.run([sys.executable, "-c", REDEFINING], check=True)
