"""From a config to a checked problem: its signal, its linear components and its data."""
