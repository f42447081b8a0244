"""Compiling is most of what the tests cost, so they spend as little on it as they can."""

import functools
import gc

import jax
import pytest

from jaxsurv.numerics import _programs

_UNOPTIMISED = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,  # the other core has a worker of its own
}

gc.set_threshold(200_000, 20, 100)  # tracing makes many objects, and few of them garbage
jax.config.update("jax_traceback_in_locations_limit", 0)


@functools.lru_cache(maxsize=256)
def compiled_quickly(function, *static, hot):
    options = _UNOPTIMISED | _programs._compiler_options()
    return jax.jit(functools.partial(function, *static), compiler_options=options)


@pytest.fixture(autouse=True)
def compiler(request):
    """Most programs run once on a few rows, and cost far more to optimise than to run."""
    with pytest.MonkeyPatch.context() as patch:
        if not request.node.get_closest_marker("optimised"):
            patch.setattr(_programs, "_compiled", compiled_quickly)
        yield
