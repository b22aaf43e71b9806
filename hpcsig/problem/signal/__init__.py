"""The signal's model, priors and training set."""
