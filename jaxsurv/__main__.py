"""`python -m jaxsurv` is the `jaxsurv` command."""

from jaxsurv.cli._main import main

if __name__ == "__main__":
    raise SystemExit(main())
