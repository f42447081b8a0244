"""The terms of a family under censoring, truncation and a background hazard."""
