import functools

import jax
import pytest

from jaxsurv.numerics import _programs


@functools.cache
def compiled_quickly(function, *static, hot):
    options = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
    return jax.jit(
        functools.partial(function, *static),
        compiler_options=options | _programs._compiler_options(),
    )


@pytest.fixture(scope="module")
def unoptimised():
    """For programs that run once on a few rows, and so cost far more to optimise than to run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_programs, "_compiled", compiled_quickly)
        yield
