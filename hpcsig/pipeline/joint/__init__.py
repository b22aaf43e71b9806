"""What is different with several data sets: their summed likelihood, and whether they agree."""
