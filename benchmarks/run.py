"""Print every speed and memory figure, each beside its peer: `python benchmarks/run.py [NAME...]`.

Needs `pip install -e ".[benchmark]"`, Linux, and R with its `survival` and `lme4` packages.
"""

import importlib
import os
import sys

import jax

NAMES = [
    "latency",
    "bootstrap",
    "host",
    "formulas",
    "special",
    "regression",
    "groups",
    "clusters",
    "predictions",
    "mle",
    "em",
    "gof",
    "studies",
    "growth",
    "reading",
]

if __name__ == "__main__":
    unknown = set(sys.argv[1:]) - set(NAMES)
    if unknown:
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    print(f"JAX {jax.__version__} on {jax.default_backend()}, {os.cpu_count()} cores.")
    print("A ratio is the peer's time over ours. After the whole processes, ours is a later call.")
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(name).main()
