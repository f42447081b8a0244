"""The `jaxsurv` command."""
