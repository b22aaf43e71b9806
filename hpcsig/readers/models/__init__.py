"""The user's own functions, and trained emulators."""
