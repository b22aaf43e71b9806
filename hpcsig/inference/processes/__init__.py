"""Gaussian processes for what nobody modelled, averaged over their sizes, shapes and presence.

Begin with averaging.py, which gives the method and says which file holds each step.
"""
