"""Putting findings into the result, under its keys and in its words. Nothing here fits."""
