"""From ``experiment`` to a simulated instrument: channels, times, antenna and sky."""
