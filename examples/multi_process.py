"""Share a bootstrap among processes, with `jax.distributed`.

    python examples/multi_process.py                    starts two processes on this machine
    python examples/multi_process.py HOST:PORT 4 RANK   is one of four, each on its own host

Every process runs the same code on the same data, and gets the whole result.
"""

import socket
import subprocess
import sys

import jax
import numpy as np

import jaxsurv as js


def analyse(devices=None):
    life, limit = np.random.default_rng(0).weibull(1.5, (2, 300)) * [[10], [18]]
    fit = js.fit(js.families.weibull, js.Surv(np.minimum(life, limit), life <= limit))
    return js.bootstrap(fit, 2_000, seed=0, devices=devices)


def work(coordinator, processes, rank):
    jax.distributed.initialize(
        coordinator, int(processes), int(rank), coordinator_bind_address=coordinator
    )
    result = analyse(jax.devices())
    if jax.process_index() == 0:
        print(f"{jax.device_count()} devices in {jax.process_count()} processes", result, sep="\n")
    return result


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


if __name__ == "__main__":
    if sys.argv[1:]:
        work(*sys.argv[1:])
    else:
        command = [sys.executable, __file__, free_address(), "2"]
        workers = [subprocess.Popen([*command, rank]) for rank in "01"]
        sys.exit(max(abs(worker.wait()) for worker in workers))
