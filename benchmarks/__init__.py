"""Benchmarks. A ratio is of things measured in one run, with their repeats interleaved."""

from hpcsig.parallel.launch import cap_threads_at_import

cap_threads_at_import()
