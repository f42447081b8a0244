"""Tests of hypotheses, their power, and contrasts."""
