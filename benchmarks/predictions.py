"""Marginal and multi-state predictions with their errors, beside SciPy's values without any."""

import json
import sys
import time

import numpy as np
from measure import Timing, compare, launched, timed_peer
from scipy import integrate

import jaxsurv as js

ROWS, TIMES, PAIRS = 1_000, np.linspace(0, 20, 50), [(0, 1), (0, 2), (1, 2)]
GENTLE, STEEP = (0.8, 1.5, 1.2), (25, 3, 12)
CASES = {  # the shapes of the data, the family, the clock, the rows, and the target in seconds
    "A marginal curve": (GENTLE, "weibull", "forward", ROWS, 3),
    "With the clock reset": (GENTLE, "weibull", "reset", ROWS, 3),
    "With gamma transitions": (GENTLE, "gamma", "forward", ROWS, 3),
    "Steep hazards, for one row": (STEEP, "weibull", "forward", 1, 1),
}


def illness_death(shapes, family):
    generator = np.random.default_rng(0)
    rows = {"x": generator.normal(size=ROWS), "z": generator.normal(size=ROWS)}
    speed, fits = np.exp(0.5 * rows["x"] - 0.3 * rows["z"]), {}
    for pair, shape, scale in zip(PAIRS, shapes, (8, 12, 5), strict=True):
        times = scale * speed * generator.weibull(shape, ROWS)
        fits[pair] = js.fit(getattr(js.families, family), times, formula="x + z", data=rows)
    return fits, rows


def first_call(name):
    shapes, family, clock, count, _ = CASES[name]
    fits, rows = illness_death(shapes, family)
    wall, cpu = time.perf_counter(), time.process_time()
    some = {key: column[:count] for key, column in rows.items()}
    curve = js.multistate(fits, clock).marginal(some).probability(TIMES, 1)
    wall = time.perf_counter() - wall
    print(json.dumps({"timing": [wall, (time.process_time() - cpu) / wall], "ill": [*curve.value]}))


def by_scipy(params, x, z):
    """Kolmogorov's equations for one row, in log time, to the same accuracy."""
    shapes, scales = params[:, 0], np.exp(params[:, 1:] @ [1, x, z])

    def slopes(u, p):
        on, off, out = shapes * (np.exp(u) / scales) ** shapes
        return [-(on + off) * p[0], on * p[0] - out * p[1]]

    at = np.log(TIMES[1:])
    return integrate.solve_ivp(
        slopes, (-30, at[-1]), [1, 0], "LSODA", at, rtol=1e-8, atol=1e-10, max_step=1
    ).y[1]


def main():
    for name, (shapes, family, clock, count, target) in CASES.items():
        runs = [launched([sys.executable, __file__, name])[1] for _ in range(3)]
        ours = sorted(Timing(*run["timing"]) for run in runs)[1]
        fits, rows = illness_death(shapes, "weibull")
        params = np.array([list(fit.params.values()) for fit in fits.values()])
        cases = [(params, x, z) for x, z in zip(*rows.values(), strict=True)][:count]
        peer = timed_peer(lambda case: by_scipy(*case), cases).times(count)
        note = f"target {target} s: {'met' if ours.seconds < target else 'MISSED'}"
        if (family, clock) == ("weibull", "forward"):
            gap = np.mean([by_scipy(*case) for case in cases], axis=0) - runs[0]["ill"][1:]
            note += f"; they differ by {np.abs(gap).max():.1g}"
        compare(name, ours, "solve_ivp for forward Weibulls, without errors", peer, note=note)


if __name__ == "__main__":
    first_call(sys.argv[1]) if sys.argv[1:] else main()
