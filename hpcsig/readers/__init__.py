"""What users bring: tables, spectra, curves, maps and models. Private."""

from hpcsig.pickles import forward

forward("hpcsig.readers.user_model", "hpcsig.readers.models.user_model")
