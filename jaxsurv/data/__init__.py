"""Check and arrange what users bring. NumPy on the host."""
