"""From a config and its files to what is fitted. Private."""
