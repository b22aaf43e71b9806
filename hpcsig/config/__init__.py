"""From YAML to validated keys, and from those to a job's settings. Private."""
