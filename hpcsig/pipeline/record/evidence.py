"""The evidences, and what an average over models needs beside them."""

import math
from typing import Any

import numpy as np

from hpcsig.inference.evidence import Evidence
from hpcsig.job.record import Record
from hpcsig.pipeline.evidence import Evidences
from hpcsig.pipeline.fit import Findings

_PERCENT = np.array([0.1, 0.5, *np.arange(1, 100), 99.5, 99.9])


def record_evidences(record: Record, findings: Findings, evidences: Evidences) -> None:
    """The fit's evidence, its Bayes factor against no signal, and those under other priors."""
    evidence = evidences.fit
    no_signal = evidences.no_signal
    section = _described(evidence)
    if evidence.doubt:
        record.warnings.append(f"The evidence cannot be trusted: {evidence.doubt}.")
    if no_signal:
        section |= {
            "ln_bayes_factor": evidence.log_evidence - no_signal.log_evidence,
            "bayes_factor_error": math.hypot(evidence.error, no_signal.error),
            "ln_evidence_no_signal": no_signal.log_evidence,
            "bayes_factor_reliable": not (evidence.doubt or no_signal.doubt),
        }
        if no_signal.doubt:
            record.warnings.append("The evidence without the signal cannot be trusted.")
    section |= {name: _described(other) for name, other in evidences.other_priors.items()}
    record.sections["evidence"] = section

    # Such posteriors are often far from normal, so an average over models needs their detail.
    problem = findings.problem
    has_processes = problem.datasets.systematics.has_processes
    if findings.sampled and (problem.nuisance or evidences.other_priors or has_processes):
        signals = findings.outputs[:, problem.outputs["signal"]]
        record.groups["percentiles"] = {
            "frequency": ("frequency", problem.frequencies),
            "percent": ("percent", _PERCENT),
            "signal": ("percent frequency", np.percentile(signals, _PERCENT, axis=0)),
        }


def _described(evidence: Evidence) -> dict[str, Any]:
    return {
        "ln_evidence": evidence.log_evidence,
        "error": evidence.error,
        "reliable": not evidence.doubt,
    }
