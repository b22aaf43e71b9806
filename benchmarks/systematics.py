"""What fitted noise and a free ripple cost: in a step, and in the whole EDGES comparison."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.common import (
    EDGES,
    ROOT,
    cpu_seconds,
    hpcsig,
    interleaved,
    number,
    set_up,
    spread,
    table,
)
from hpcsig.inference.mcmc.metropolis import advance
from hpcsig.inference.mcmc.sampler import LocalRunner, drive
from hpcsig.inference.mcmc.warm_up import WarmUp

_RIPPLE = "components={r: {basis: {kind: sinusoid, period: {uniform: [5, 30]}, prior_std: 0.1}}}"
_NOISE = "data.noise={log_uniform: [0.005, 0.2]}"
_SCALE = "data.noise_scale={log_uniform: [0.1, 10]}"


def step(case: str, *overrides: str) -> Callable[[], float]:
    """Return a timer of whole steps, as a run of this config takes them after warm-up."""
    trained, prepared = set_up(case, "signal.training.curves=1e4", *overrides)
    settings = trained.problem.settings.chains.sampler
    state = drive(
        prepared.state, settings, LocalRunner(prepared.posterior), prepared.mode_finder
    ).state
    window = replace(WarmUp.of(state, settings).plan(), draws=200)
    steps = trained.problem.settings.chains.count * window.draws * window.thin
    return lambda: cpu_seconds(partial(advance, prepared.posterior, window, state.walkers)) / steps


def main() -> None:
    """Print both tables."""
    rows = []
    for name, case, overrides in (
        ("EDGES, with fitted noise and a free ripple", "EDGES", (_NOISE, _RIPPLE)),
        ("TP1, with fitted noise", "TP1", (_SCALE,)),
    ):
        timers = {"plain": step(case), "joint": step(case, *overrides)}
        plain, joint = (1e6 * np.array(times) for times in interleaved(timers, 9).values())
        ratio = np.median(joint) / np.median(plain)
        rows.append([name, spread(plain), spread(joint), number(ratio)])
    table("A step with systematics", ["Case", "Plain, µs", "With them, µs", "Ratio"], rows)

    jobs = {
        "one": partial(hpcsig, "run", EDGES, "output.report=true", ranks=2),
        "all": partial(
            hpcsig, "sweep", ROOT / "configs/edges_models.yaml", "output.report=true", ranks=2
        ),
    }
    one, sixteen = ([job.seconds for job in runs] for runs in interleaved(jobs, 2).values())
    table(
        "The EDGES comparison, on 2 ranks, with reports",
        ["One plain run, s", "Sixteen models, s", "Ratio"],
        [[spread(one), spread(sixteen), number(np.median(sixteen) / np.median(one))]],
    )


if __name__ == "__main__":
    main()
