"""The foreground of a fit: a training set or a fixed basis, and its number of terms."""
