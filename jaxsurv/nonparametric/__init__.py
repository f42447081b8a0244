"""Estimates and tests that assume no family."""
