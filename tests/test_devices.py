"""Accelerators, several devices and several processes."""

import functools
import os
import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import ROOT
from samples import own_gamma, values, weibull_rows

import jaxsurv as js
from jaxsurv.numerics import _programs
from jaxsurv.resampling import _engine
from jaxsurv.resampling._engine import Resources
from jaxsurv.resampling.statistics import _statistic

EXAMPLE = str(ROOT / "examples" / "multi_process.py")
WORKER = """
import runpy, sys, jax, numpy
example = runpy.run_path(sys.argv[1])
result = example["work"](*sys.argv[3:]) if sys.argv[3:] else example["analyse"](jax.devices())
numpy.savez(sys.argv[2], devices=jax.device_count(), **result.samples)
"""


def lowered_programs(monkeypatch, work):
    """Every program that `work` runs, as it would be sent to a GPU and to a TPU."""
    compiled, texts = _programs._cached, {}

    def recording(function, *static, **options):
        def call(*arrays):
            if (function, static) not in texts:
                plain = jax.jit(functools.partial(function, *static))
                exported = jax.export.export(plain, platforms=["cuda", "tpu"])(*arrays)
                texts[function, static] = exported.mlir_module()
            return compiled(function, *static, **options)(*arrays)

        return call

    monkeypatch.setattr(_programs, "_cached", recording)
    work()
    return texts


def regression(**options):
    time, event = weibull_rows(300)
    return js.fit(
        js.families.weibull, js.Surv(time, event), formula="x", data={"x": time % 1}, **options
    )


@pytest.mark.thorough
def test_every_loop_lowers_for_gpu_and_tpu_with_full_precision_and_no_host_callback(monkeypatch):
    y = js.Surv(*weibull_rows(300))

    def work():
        js.bootstrap(js.fit(own_gamma, y), 2)
        js.bootstrap(js.fit(js.families.weibull, y, method="em"), 2)
        js.bootstrap(js.fit(js.families.weibull, y, method="fisher"), 2)
        js.bootstrap(regression(dtype="float32"), 2)

    texts = lowered_programs(monkeypatch, work)
    loops = {
        static[1][1]: text for (_, static), text in texts.items() if static[0] is _solver._maximise
    }
    assert set(loops) == {"undamped", "newton", "fisher", "em"}
    assert all("stablehlo.while" in text for text in loops.values())
    everything = "".join(texts.values())
    assert not re.findall(r"custom_call @\w*callback|stablehlo\.(?:send|outfeed)", everything)
    assert "cusolver" not in everything, "a loop that calls LAPACK could not share the CPU"
    products = re.findall(r"stablehlo.dot_general.*", everything)
    assert len(products) > 20
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


def test_a_float32_fit_sends_no_float64_to_its_device(monkeypatch):
    def work():
        fit = regression(dtype="float32")
        str(fit), str(fit.median(data={"x": [0.5]})), str(js.bootstrap(fit, 2))

    texts = lowered_programs(monkeypatch, work)  # the kernels, which run on the CPU, are not here
    assert len(texts) == 2
    assert not any("f64" in text for text in texts.values())


@pytest.mark.thorough
def test_float32_statistics_send_no_float64_to_their_device(monkeypatch):
    x, labels, single = np.sqrt(np.arange(40.0)), np.arange(40) % 3, {"dtype": "float32"}
    sweep, on_host = _engine.sweep, []

    def recording(job, numbers, resources):
        if resources.devices is None:
            if job.function is not _statistic._draw:  # which is padded to a whole chunk
                on_host.append(len(numbers))
            with monkeypatch.context() as patch:
                patch.setattr(_programs, "_cached", compiled)
                return list(sweep(job, numbers, resources))
        return sweep(job, numbers, resources)

    def work():
        options = single | {"devices": jax.devices()}
        js.describe(1e9 + x, 100, **options)
        js.kurtosis_test(x, 100, **options)
        js.bootstrap_statistic(jnp.mean, x, 100, se=jnp.std, **options).confint(method="bca")
        js.bootstrap_statistic(jnp.dot, x, 100, weighted=True, **options)
        js.bootstrap_statistic(jnp.mean, x, 100, cluster=np.arange(40) // 3, **options)
        js.permutation_test(1e9 + x, labels, 100, **options)
        js.permutation_test(x[:8], labels[:8], statistic=lambda v, g: v @ (g + 0.1), **options)

    compiled = _programs._cached
    for module in (_engine, _statistic):
        monkeypatch.setattr(module, "sweep", recording)
    texts = lowered_programs(monkeypatch, work)
    loops = [text for (function, _), text in texts.items() if function is _engine.each_replicate]
    assert len(loops) > 10
    assert not any("f64" in text for text in loops)
    assert max(on_host) <= 16, "the host only checks a few replicates"


def test_float64_work_stays_on_the_cpu_when_the_default_device_is_another(monkeypatch):
    monkeypatch.setattr(_programs, "default_device", lambda: SimpleNamespace(platform="tpu"))
    with _programs.on_host():
        assert jax.config.jax_default_device == jax.local_devices(backend="cpu")[0]


def test_off_the_cpu_a_chunk_is_as_large_as_the_memory_allows():
    def chunk(platform, memory):
        return Resources(memory, default=SimpleNamespace(platform=platform)).sizes(2**18).chunk

    assert [chunk("gpu", 2**power) for power in (30, 33, 35)] == [2**10, 2**13, 2**15]
    assert chunk("cpu", 2**35) == chunk("cpu", 2**30)


def test_that_check_would_find_a_host_callback(monkeypatch):
    def calls_home(x):
        return jax.pure_callback(np.sin, x, x) + jnp.cos(x)

    with pytest.raises(NotImplementedError, match="callback"):
        lowered_programs(monkeypatch, lambda: _programs.run(calls_home)(np.ones(2)))


@pytest.mark.thorough
@pytest.mark.parametrize(("processes", "devices"), [(1, 4), (2, 1)])
def test_replicates_are_those_of_one_device(processes, devices, tmp_path):
    example, files = runpy.run_path(EXAMPLE), [tmp_path / f"{k}.npz" for k in range(processes)]
    address = example["free_address"]()
    env = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    workers = [
        subprocess.Popen(
            [
                sys.executable,
                "-c",
                WORKER,
                EXAMPLE,
                file,
                *[address, "2", str(rank)] * (processes > 1),
            ],
            env=env,
        )
        for rank, file in enumerate(files)
    ]
    try:
        expected = values(example["analyse"]().samples)
        assert [worker.wait(timeout=300) for worker in workers] == [0] * processes
    finally:
        for worker in workers:
            worker.kill()
    for found in map(np.load, files):
        assert found["devices"] == processes * devices
        np.testing.assert_allclose([found["shape"], found["scale"]], expected, rtol=1e-12)
