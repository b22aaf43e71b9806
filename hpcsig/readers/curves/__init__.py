"""Training sets and fixed bases."""
