"""Repeated fits on your GPU or TPU, beside the CPU: `python benchmarks/device.py [REPLICATES]`.

It needs only jaxsurv, and a JAX that sees the device.
"""

import functools
import sys
import time

import jax
from jobs import repeated_fits


def seconds(job):
    """Of a first call, which compiles, and of a second."""
    marks = [time.perf_counter()]
    for _ in range(2):
        job()
        marks.append(time.perf_counter())
    return marks[1] - marks[0], marks[2] - marks[1]


def main(replicates=100_000):
    devices, cpu = jax.local_devices(), jax.local_devices(backend="cpu")[:1]
    dtype = "float32" if devices[0].platform == "tpu" else "float64"
    name = f"{len(devices)} x {devices[0].device_kind}"
    print(f"JAX {jax.__version__}, {replicates:,} replicates in {dtype}, on {name} and on the CPU.")
    if devices[0].platform == "cpu":
        print("JAX sees no accelerator, so both columns are of a CPU.")
    print(f"{'':36}{'device: first':>14}{'later':>8}{'CPU: first':>12}{'later':>8}{'gain':>7}")
    for title, job in repeated_fits(replicates, dtype).items():
        ours, plain = (seconds(functools.partial(job, devices=each)) for each in (devices, cpu))
        times = f"{ours[0]:12.2f} s{ours[1]:6.2f} s{plain[0]:10.2f} s{plain[1]:6.2f} s"
        print(f"{title:36}{times}{plain[1] / ours[1]:7.1f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
