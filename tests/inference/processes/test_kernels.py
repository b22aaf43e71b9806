import sys

import numpy as np
import pytest
from support import execute

from hpcsig.inference.processes.kernels import gains_by_amplitude


@pytest.mark.parametrize("rank", [1, 2, 9, 40])
def test_gains_equal_a_sum_over_known_modes(rank):
    rng, variances = np.random.default_rng(rank), np.geomspace(1e-4, 3, 12) ** 2
    strengths = np.geomspace(1e10, 1e-3, rank)
    axes = np.linalg.qr(rng.normal(size=(3, rank, rank)))[0]
    axes[0] = np.eye(rank)  # tridiagonal already
    along = rng.normal(size=(3, rank)) * np.sqrt(strengths) * np.c_[[3, 3, 0]]
    bordered, out = np.zeros((3, rank + 1, rank + 1)), np.empty((2, 3, 12))
    bordered[:, 0, 1:] = np.einsum("kij,kj->ki", axes, along)
    bordered[:, 1:, 1:] = axes * strengths @ axes.mT
    gains_by_amplitude(bordered, variances, out, np.empty((2, 41)))
    growth = variances[:, None] * strengths
    expected = (variances[:, None] * along[:, None] ** 2 / (1 + growth)).sum(axis=2)
    np.testing.assert_allclose(out[0], expected, rtol=1e-4)
    np.testing.assert_allclose(out[1], np.tile(np.log1p(growth).sum(axis=1), (3, 1)), atol=1e-3)


def test_a_kernel_that_calls_another_gives_the_same_bits_new_and_from_the_cache(tmp_path):
    program = """if True:
        import numpy as np
        from hpcsig.inference.processes.kernels import gains_by_amplitude
        roots, out = np.random.default_rng(0).normal(size=(9, 41, 41)), np.empty((2, 9, 3))
        gains_by_amplitude(roots @ roots.mT, np.array([0.1, 1, 9]), out, np.empty((2, 41)))
        print(out.tobytes().hex())
    """
    words, env = [sys.executable, "-c", program], {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert execute(words, env=env).stdout == execute(words, env=env).stdout
