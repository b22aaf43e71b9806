"""The life of an output folder: start, save and end. Private."""
