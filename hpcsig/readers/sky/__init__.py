"""Sky maps and horizons."""
