"""The share of a repeated fit's processor time that no accelerator could take over."""

from jobs import repeated_fits
from measure import host_share, timed

REPLICATES, TARGET = 10_000, 0.1


def main():
    for name, job in repeated_fits(REPLICATES).items():
        seconds, share = timed(job)[0].seconds, host_share(job)
        verdict = "met" if share <= TARGET else "MISSED"
        print(f"{name}: {seconds:.3g} s, {share:.1%} on the host (target {TARGET:.0%}: {verdict})")


if __name__ == "__main__":
    main()
