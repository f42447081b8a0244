"""Choose nodes, and integrate. The same code serves NumPy on the host and traced JAX."""
