"""Mixtures that chains and importance samplers draw from."""
