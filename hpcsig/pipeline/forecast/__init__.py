"""Forecasts of the errors: for one design, with each thing known, and against time."""
