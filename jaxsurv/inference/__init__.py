"""Tests, power, goodness of fit and comparison."""
