"""Benchmarks. Every goal is a ratio of things measured in one run, with repeats interleaved."""

from hpcsig.parallel.launch import cap_threads_at_import

cap_threads_at_import()
