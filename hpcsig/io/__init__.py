"""Configs, input files, checkpoints, results and exports. Private."""
