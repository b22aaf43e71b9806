"""Random streams named by seed, purpose and index, and never by rank."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """What a stream is for. The values decide stored results: add to them, never renumber."""

    TRUTH = 0
    BEAM = 1
    NOISE = 2
    SIGNAL_TRAINING = 3
    FOREGROUND_TRAINING = 4
    CALIBRATION = 5
    COVERAGE = 6
    PRIOR_SAMPLES = 7
    START = 8
    CHAIN = 9
    EVIDENCE = 10
    FIT = 11
    SKETCH = 12
    PRIOR_MASS = 13
    HELD_OUT = 14
    SKY = 15
    MODE_TEST = 16
    TEMPERING = 17
    IMPORTANCE = 18
    NUISANCE = 19
    GAIN = 20
    NULL_TEST = 21
    HYPOTHESES = 22
    POLARIZATION = 30
    RESPONSE = 31
    DATA_SET = 40
    ONE_SKY = 41
    FORECAST = 42


def stream(seed: int, purpose: Purpose, *index: int) -> np.random.Generator:
    """Return the generator of one item of work, such as chain 17 or realisation 4,031."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose), *index))
    return np.random.Generator(np.random.SFC64(sequence))


def fit_seed(seed: int, index: int) -> int:
    """Return the seed from which fit `index` of an ensemble derives its start and chains."""
    return int(stream(seed, Purpose.FIT, index).integers(2**63))
