"""Measured spectra and their noise."""
