"""Forecasts: the Fisher matrix with everything marginalised, and a check of it."""
