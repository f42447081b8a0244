"""A clean CSV of a million rows, with short numbers and then with all their digits."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import compare, timed

import jaxsurv as js

ROWS = 1_000_000


def main():
    generator = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "time": 100 * generator.weibull(1.5, ROWS),
            "event": generator.integers(0, 2, ROWS),
            "age": generator.normal(60, 10, ROWS),
            "arm": generator.choice(["placebo", "low dose", "high dose"], ROWS),
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, written in {"two decimals": table.round(2), "all digits": table}.items():
            written.to_csv(path, index=False)
            ours, found = timed(lambda: js.read_table(path))
            peer, _ = timed(lambda: pd.read_csv(path))
            assert found.equals(written)
            work = ours.seconds * ours.cores / (peer.seconds * peer.cores)
            note = f"{work:.1f} times its processor time (target 3 at most)"
            compare(f"A million rows, {name}", ours, "pandas", peer, note=note)


if __name__ == "__main__":
    main()
