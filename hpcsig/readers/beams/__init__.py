"""Beams as their owners save them: one module to a format, and :mod:`.files` to choose."""
