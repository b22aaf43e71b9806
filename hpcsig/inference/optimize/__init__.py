"""The search for the posterior's optima, from which the chains start."""
