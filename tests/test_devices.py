"""Accelerators, several devices and several processes."""

import collections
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
from repeated import JOBS, regression
from samples import values

import jaxsurv as js
from jaxsurv.numerics import _programs
from jaxsurv.resampling import _engine, _replicates
from jaxsurv.resampling._engine import Resources
from jaxsurv.resampling.statistics import _statistic

EXAMPLE = str(ROOT / "examples" / "multi_process.py")
WORKER = """
import runpy, sys, jax, numpy
example = runpy.run_path(sys.argv[1])
result = example["work"](*sys.argv[3:])
numpy.savez(sys.argv[2], devices=jax.device_count(), **result.samples)
"""
SHARING = """
import jax, numpy
from repeated import JOBS
assert jax.device_count() == 8
for name in ("case", "density, parametric", "gof", "groups", "study"):
    run = JOBS[name]("float64")
    one, two, eight = (run(300, devices=jax.devices()[:count]) for count in (1, 2, 8))
    assert numpy.isfinite(one).all() and len(numpy.unique(one)) >= 300, name
    numpy.testing.assert_allclose([two, eight], [one, one], rtol=1e-10, err_msg=name)
"""


class Exported(Exception):
    pass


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


def assert_stays_on_its_device(text):
    assert not re.findall(r"custom_call @\w*callback|stablehlo\.(?:send|recv|infeed|outfeed)", text)
    assert "cusolver" not in text, "a loop that calls LAPACK could not share the CPU"
    products = re.findall(r"stablehlo.dot_general.*", text)
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


@pytest.mark.thorough
@pytest.mark.parametrize(("platform", "dtype"), [("cuda", "float64"), ("tpu", "float32")])
@pytest.mark.parametrize("job", JOBS)
def test_every_whole_program_exports_with_no_callback(job, platform, dtype, monkeypatch):
    """Nothing is compiled: each run ends when its program has been exported."""
    run, texts, cached = JOBS[job](dtype), [], _programs._cached

    def exporting(function, *static, **options):
        def call(shared, chunk, batches):
            program = jax.jit(functools.partial(function, *static))
            exported = jax.export.export(program, platforms=[platform])(shared, chunk, batches)
            texts.append((exported.mlir_module(), chunk[0]))
            raise Exported

        return call if function is _engine.each_replicate else cached(function, *static, **options)

    monkeypatch.setattr(_programs, "_cached", exporting)
    with pytest.raises(Exported):
        run(16)
    [(text, tickets)] = texts
    assert_stays_on_its_device(text)
    assert "stablehlo.while" in text
    assert ("f64" in text) == (dtype == "float64")
    if job != "groups":  # a replicate comes in as its number, and is drawn from random bits
        assert (tickets.dtype, tickets.ndim) == (np.uint32, 1)
        assert "stablehlo.xor" in text


def test_a_float32_fit_and_its_predictions_send_nothing_to_its_device(monkeypatch):
    def work():
        fit = regression("float32")
        str(fit), str(fit.median(data={"x": [0.5]}))

    assert not lowered_programs(monkeypatch, work)  # the kernels run on the CPU, and are not here


@pytest.fixture
def traffic(monkeypatch):
    """The launches, and the transfers each way. JAX refuses any transfer that is not explicit."""
    events, cached, guard = [], _programs._cached, jax.transfer_guard

    def noting(name, function):
        return lambda *arguments: events.append(name) or function(*arguments)

    def guarded(function, *static, **options):
        def call(*arrays):
            with guard("disallow"):
                return program(*arrays)

        program = cached(function, *static, **options)
        return noting("launch", call) if function is _engine.each_replicate else program

    monkeypatch.setattr(_programs, "_cached", guarded)
    monkeypatch.setattr(jax, "device_put", noting("put", jax.device_put))
    monkeypatch.setattr(jax, "device_get", noting("get", jax.device_get))
    monkeypatch.setattr(_replicates, "_on_host", noting("host", _replicates._on_host))
    return events


@pytest.mark.parametrize(
    "job",
    [
        "case",
        "parametric",
        *(
            pytest.param(name, marks=pytest.mark.thorough)
            for name in ("bayesian", "density, parametric", "fisher", "em", "regression", "gof")
        ),
    ],
)
def test_a_chunk_is_one_transfer_in_one_launch_and_one_transfer_out(job, traffic, monkeypatch):
    run, parts = JOBS[job]("float64"), _engine._parts
    monkeypatch.setattr(_engine, "_parts", lambda numbers, _: np.array_split(numbers, 12))
    run(96)
    assert collections.Counter(traffic) == {"put": 1 + 12, "launch": 12, "get": 12}
    assert traffic[: traffic.index("get")].count("launch") > 1, "the device is kept busy"
    monkeypatch.setattr(_engine, "_parts", parts)
    traffic.clear()
    with jax.transfer_guard("disallow"):  # as a caller may have set it
        run(96)
    assert traffic.count("launch") == traffic.count("get") <= os.cpu_count()


def test_that_guard_would_find_a_hidden_transfer(traffic, monkeypatch):
    monkeypatch.setattr(_engine, "_placed", lambda arrays, *_: arrays)
    with pytest.raises(jax.errors.JaxRuntimeError, match="Disallowed host-to-device"):
        JOBS["case"]("float64")(8)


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
def test_one_two_and_eight_devices_give_the_same_results():
    env = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "8"}
    command = [sys.executable, "-W", "error", "-c", SHARING]
    subprocess.run(command, check=True, env=env, cwd=ROOT / "tests")


@pytest.mark.thorough
def test_two_processes_give_the_replicates_of_one(tmp_path):
    processes, devices = 2, 2
    example, files = runpy.run_path(EXAMPLE), [tmp_path / f"{k}.npz" for k in range(processes)]
    address = example["free_address"]()
    env = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, EXAMPLE, file, address, "2", str(rank)], env=env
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
