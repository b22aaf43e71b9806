import dynesty
import numpy as np
import pytest
from support import FG1, run, small

import hpcsig
from hpcsig.inference.evidence import Evidence, Weights, importance_sample
from hpcsig.inference.mcmc.adaptation import Proposal
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.signals import Distribution, Prior


def test_known_integral_and_honest_error():
    def log_prob(theta):
        return np.where((theta > 0).all(axis=1), 3.0 - theta.sum(axis=1), -np.inf)

    prior = Prior(dict.fromkeys("abc", Distribution("exponential", (1,))))
    first = Proposal.first(GaussianMixture.of(np.ones(1), np.zeros((1, 3)), np.eye(3)[None]), 0.25)
    pulls = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        proposal = ProbitMixture.like(first.grown(rng.exponential(size=(2400, 3))).mixture, prior)
        found = Weights.of(importance_sample(log_prob, proposal, 2000, rng)[1]).evidence
        pulls.append((found.log_evidence - 3.0) / found.error)
    assert abs(np.mean(pulls)) < 0.6
    assert 0.6 < np.std(pulls) < 1.5


def test_agrees_with_a_nested_sampler(tmp_path):
    box = np.array([[-0.6, -0.2], [78, 82], [8, 13], [0, 3]])
    priors = {name: {"uniform": limits} for name, limits in zip(FG1, box.tolist(), strict=True)}
    config = small(signal__priors=priors, experiment__hours=1, calibration__realizations=0)
    ours, posterior = run(config, tmp_path).summary["evidence"], hpcsig.build_posterior(config)
    nested = dynesty.NestedSampler(
        posterior.log_likelihood,
        lambda u: box[:, 0] + u * np.ptp(box, axis=1),
        4,
        nlive=600,
        rstate=np.random.default_rng(0),
    )
    nested.run_nested(print_progress=False)
    assert ours["reliable"]
    assert ours["ln_evidence"] == pytest.approx(
        nested.results.logz[-1], abs=3 * nested.results.logzerr[-1]
    )


@pytest.mark.parametrize("priors", [{}, {"A": {"uniform": [-1, 0]}}])
def test_no_signal_favours_no_signal(tmp_path, priors):
    summary = run(
        small(data__truth="none", signal__priors=priors, sampler__chains=32), tmp_path
    ).summary
    assert summary["evidence"]["reliable"]
    assert summary["evidence"]["ln_bayes_factor"] < -2.5
    assert any("presses on the prior's edge" in warning for warning in summary["warnings"])


def test_unconverged_evidence_is_not_trusted(tmp_path):
    summary = run(small(sampler__max_steps=60, calibration__realizations=0), tmp_path).summary
    assert not summary["evidence"]["reliable"]
    assert any("evidence cannot be trusted" in warning for warning in summary["warnings"])


def test_a_doubt_names_the_greater_error():
    assert Evidence(0, 0.1).with_error(0.1, "hypotheses").doubt is None
    assert Evidence(0, 0.1).with_error(0.5, "hypotheses").doubt == "hypotheses"
    assert "evidence.draws" in Evidence(0, 0.29).with_error(0.1, "hypotheses").doubt
