import gc

import jax
import pytest

gc.set_threshold(200_000, 20, 100)  # tracing makes many objects, and few of them garbage


@pytest.fixture
def compilations():
    """A list that gains an entry whenever XLA compiles a program."""
    seen = []

    def listen(event, *_, fun_name=None, **__):
        seen.extend([fun_name] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.jit(lambda x: x + 1)(1.0)
    assert len(seen) == 1, "the listener must hear of a compilation"
    seen.clear()
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
