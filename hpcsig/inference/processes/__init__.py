"""Gaussian processes for what nobody modelled, averaged over their sizes, shapes and presence."""
