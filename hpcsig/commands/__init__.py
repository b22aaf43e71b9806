"""One file for each command. Private."""
