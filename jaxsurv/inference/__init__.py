"""What is asked of fits: tests, diagnostics, other estimators and simulation studies."""
