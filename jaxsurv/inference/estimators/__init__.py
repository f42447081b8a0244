"""Estimators that do not maximise the likelihood."""
