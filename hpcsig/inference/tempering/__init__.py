"""Tempered importance sampling, which fits a proposal to the whole posterior."""
