"""The function `fit`, its result, and the predictions and profiles of that result."""
