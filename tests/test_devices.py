"""Accelerators, several devices and several processes."""

import functools
import os
import re
import runpy
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import ROOT
from samples import own_gamma, values, weibull_rows

import jaxsurv as js
from jaxsurv.numerics import _programs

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


def test_fit_em_and_bootstrap_lower_for_gpu_and_tpu_with_no_host_callback(monkeypatch):
    y = js.Surv(*weibull_rows(300))

    def work():
        js.bootstrap(js.fit(own_gamma, y), 2)
        js.bootstrap(js.fit(js.families.weibull, y, method="em"), 2)
        js.fit(js.families.weibull, y, dtype="float32")

    texts = lowered_programs(monkeypatch, work)
    assert sum("stablehlo.while" in text for text in texts.values()) >= 4
    assert not re.findall(
        r"custom_call @\w*callback|stablehlo\.(?:send|outfeed)", "".join(texts.values())
    )


def test_that_check_would_find_a_host_callback(monkeypatch):
    def calls_home(x):
        return jax.pure_callback(np.sin, x, x) + jnp.cos(x)

    with pytest.raises(NotImplementedError, match="callback"):
        lowered_programs(monkeypatch, lambda: _programs.run(calls_home)(np.ones(2)))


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
