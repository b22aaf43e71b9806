"""Prior times likelihood, and the coordinates in which it is sampled."""
