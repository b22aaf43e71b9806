"""``python -m benchmarks [PART...]``: print the tables of the parts named, or of all."""

import os
import platform
import sys
from importlib import import_module
from pathlib import Path

PARTS = (
    "steps",
    "samplers",
    "commands",
    "cluster",
    "drift",
    "measurement",
    "emulators",
    "systematics",
    "robust",
    "forecasts",
)

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no benchmark {unknown}. Choose from {PARTS}.")
info = Path("/proc/cpuinfo")
lines = info.read_text().splitlines() if info.exists() else []
model = next(
    (line.partition(": ")[2] for line in lines if "model name" in line), platform.machine()
)
print(f"{os.cpu_count()} cores of {model}; Python {platform.python_version()}")
for part in sys.argv[1:] or PARTS:
    import_module(f"benchmarks.{part}").main()
