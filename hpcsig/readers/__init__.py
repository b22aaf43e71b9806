"""What users bring: tables, spectra, curves, maps and models. Private."""
