"""What the benchmarks share: clocks, simulated data, and R as a peer."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Timing(NamedTuple):
    seconds: float
    cores: float  # processor time over elapsed time

    def times(self, factor):
        return self._replace(seconds=self.seconds * factor)


def timed(function, repeats=3):
    """The median of several calls that follow a first one, and the last result."""
    result, timings = function(), []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = function()
        wall = time.perf_counter() - wall
        timings.append(Timing(wall, (time.process_time() - cpu) / wall))
    return sorted(timings)[len(timings) // 2], result


def timed_peer(function, cases):
    """The mean time of one call over `cases`, after a first call. Also counts its failures."""
    failed = 0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        function(cases[0])
        wall, cpu = time.perf_counter(), time.process_time()
        for case in cases:
            try:
                function(case)
            except Exception:
                failed += 1
    wall = time.perf_counter() - wall
    if failed:
        print(f"  (the peer failed on {failed} of {len(cases)})")
    return Timing(wall / len(cases), (time.process_time() - cpu) / wall)


def compare(name, ours, peer_name, peer, target=None, note=""):
    ratio = peer.seconds / ours.seconds
    verdict = (
        ""
        if target is None
        else f" (target {target:.3g}: {'met' if ratio >= target else 'MISSED'})"
    )
    print(
        f"{name}: {ours.seconds:.3g} s on {ours.cores:.1f} cores; {peer_name} {peer.seconds:.3g} s "
        f"on {peer.cores:.1f}; ratio {ratio:.3g}{verdict}{note and '; ' + note}",
        flush=True,
    )


def host_share(function, seconds=2.0):
    """Of later calls' processor time, the share outside XLA's threads, whose names begin "tf_"."""

    def in_xla():
        total = 0
        for thread in Path("/proc/self/task").iterdir():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # it has just ended
                if (thread / "comm").read_text().startswith("tf_"):
                    total += int((thread / "schedstat").read_text().split()[0])
        return total / 1e9

    function()
    end, cpu, xla = time.perf_counter() + seconds, time.process_time(), in_xla()
    while time.perf_counter() < end:
        function()
    return 1 - (in_xla() - xla) / (time.process_time() - cpu)


def censored(draw, count, seed=0, share=0.28):
    """Times from `draw(generator, count)`, about `share` of them censored, all distinct."""
    generator = np.random.default_rng(seed)
    time, limit = draw(generator, count), draw(generator, count)
    limit *= np.quantile(time / limit, 1 - share)
    return np.minimum(time, limit), time <= limit


def process(code, *arguments):
    """Run Python code as a process of its own."""
    return launched([sys.executable, "-c", code, *map(str, arguments)])


def launched(command, env=None):
    """The timing of a whole process, and any JSON on its last line."""
    import resource  # which Windows lacks

    before, wall = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=env).stdout
    wall, after = time.perf_counter() - wall, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    last = output.strip().splitlines()[-1]
    return Timing(wall, cpu / wall), json.loads(last) if last.startswith("{") else None


def peak_gigabytes():
    """Of this process. Unlike `getrusage`, the kernel's own figure leaves out its parent's."""
    line = next(x for x in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in x)
    return int(line.split()[1]) * 1024 / 1e9


_SURVREG = """
library(survival)
given <- commandArgs(TRUE); n <- as.integer(given[2]); replicates <- as.integer(given[3])
table <- matrix(readBin(given[1], "double", file.size(given[1]) / 8), n)
y <- cbind(log(table[, 1]), table[, 2]); x <- cbind(1, table[, -(1:2), drop = FALSE])
colnames(x) <- c("(Intercept)", seq_len(ncol(x) - 1))
control <- survreg.control(); law <- survreg.distributions$extreme
refit <- function(x, y, init) survreg.fit(x, y, NULL, NULL, init, control, law, 0, 1, 0)
estimate <- refit(x, y, NULL)$coefficients
case <- function() {
  rows <- sample.int(n, n, TRUE); refit(x[rows, , drop = FALSE], y[rows, ], estimate)
}
if (given[4] == "parametric") {  # censoring times come from their Kaplan-Meier estimate
  lost <- survfit(Surv(table[, 1], 1 - table[, 2]) ~ 1); limits <- c(lost$time, Inf)
  shape <- exp(-estimate[2]); scale <- exp(estimate[1]); steps <- 1 - lost$surv
}
parametric <- function() {
  life <- rweibull(n, shape, scale); limit <- limits[findInterval(runif(n), steps) + 1]
  refit(x, cbind(log(pmin(life, limit)), life <= limit), estimate)
}
one <- get(given[4])
spent <- system.time(if (replicates == 0) refit(x, y, NULL) else for (b in 1:replicates) one())
cat(spent[[3]], spent[[1]] + spent[[2]], estimate[length(estimate)])
"""


def survreg_command(folder, time, event, covariates=(), replicates=0, kind="case"):
    data, script = Path(folder, "data"), Path(folder, "peer.R")
    np.array([time, event, *covariates], dtype=float).tofile(data)
    script.write_text(_SURVREG)
    return ["Rscript", script, data, str(len(time)), str(replicates), kind]


def survreg(time, event, covariates=(), replicates=0, kind="case"):
    """R's `survreg.fit` on matrices: one Weibull fit, or one replicate started at the estimate.

    Also gives its shape, to show that both sides solved the same problem.
    """
    with tempfile.TemporaryDirectory() as folder:
        command = survreg_command(folder, time, event, covariates, replicates, kind)
        wall, cpu, log_scale = map(float, subprocess.check_output(command).split())
    return Timing(wall / max(replicates, 1), cpu / wall), np.exp(-log_scale)
