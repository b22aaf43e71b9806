"""What each step puts in the result: its summary section, datasets and warnings."""
