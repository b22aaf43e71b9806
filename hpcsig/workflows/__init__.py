"""The commands, each a short account of the paper's steps. Private."""
