"""The output folder: which files are ours, and whether a job may start or resume there."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hpcsig import __version__
from hpcsig.config.datasets import entries_of
from hpcsig.config.source import Source, flatten
from hpcsig.errors import InputError
from hpcsig.formats import FORMAT, check_format
from hpcsig.store.atomic import TEMPORARY, write_json
from hpcsig.store.checkpoint import STATE, remove_pieces

CONFIG = "config.yaml"
SUMMARY = "summary.json"
RESULT = "result.h5"
REPORT = "report.html"
FIGURES = "figures"
LOG = "hpcsig.log"
SWEEP_TABLE = "sweep.csv"
COMPARISON_TABLE = "comparison.csv"
EARLIER_RESULT = "result-before-stop.h5"
CHECKPOINT = "checkpoint"
RUNS = "runs"
DATASETS = "datasets"
IDENTITY = f"{CHECKPOINT}/job.json"
PROGRESS = f"{CHECKPOINT}/progress.json"
SIMULATED = ("observation.h5", "foreground_training.h5", "signal_training.h5")
FIGURE_NAMES = (
    *("signal", "triangle", "residuals", "traces", "convergence", "criterion", "bias", "modes"),
    *("training", "ranks", "coverage", "widths", "contours", "bands", "noise"),
    *("odds", "average", "derived", "beam", "waterfall", "foreground_modes", "products"),
    *("stages", "structure", "agreement", "budget", "hours", "designs"),
)

# What a resume may ask for more of.
_STEPS = ("sampler.max_steps",)
_MORE_SAMPLES = (*_STEPS, "sampler.min_ess", "sampler.min_ess_ends", "calibration.realizations")
_MAY_GROW = {
    **dict.fromkeys(("run", "sweep", "calibrate"), (*_MORE_SAMPLES, "coverage.fits")),
    "coverage": (*_STEPS, "coverage.max_steps", "coverage.fits"),
    "forecast": (),
    "simulate": (),
    "compare": (),
}
# Defaults of earlier releases: a million curves for any flattened Gaussian, and a slow model's.
_FORMER = {
    "signal.training.curves": (10**6, 2000),
    "sampler.min_ess": (1000,),
    "sampler.thin": (2,),
}
# Counts whose defaults follow from the lowest noise that its prior allows.
_SIZED_BY_NOISE = (
    *("foreground.max_terms", "foreground.marginalized_terms", "foreground.training.curves"),
    "signal.max_terms",
)


@dataclass(frozen=True)
class Identity:
    """What decides a job's results."""

    command: str
    config: dict[str, Any]  # resolved
    inputs: dict[str, dict[str, str]]  # by config key: the path and its SHA-256
    stated: frozenset[str] = frozenset()  # keys that the user changed from the default; not stored
    begun_with: str | None = __version__  # the release; those before 0.4 did not say

    def write(self, folder: Path) -> None:
        """Mark `folder` as this job's."""
        stored = {"command": self.command, "config": self.config, "inputs": self.inputs}
        earlier = Identity.read(folder)
        begun_with = earlier.begun_with if earlier else self.begun_with
        if begun_with:
            stored["begun_with"] = begun_with
        write_json(folder / IDENTITY, {"format": FORMAT, **stored})

    @classmethod
    def read(cls, folder: Path) -> "Identity | None":
        """Return the identity of the job in `folder`, if it has a checkpoint."""
        path = folder / IDENTITY
        if not path.exists():
            return None
        try:
            stored = json.loads(path.read_bytes())
            version = int(stored.pop("format"))
            identity = stored
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{path} is damaged. Restore it, or start again with --force."
            ) from None
        check_format(path, version)
        if identity["command"] != "compare":  # a job that names no method began with the grid
            identity["config"].setdefault("linear", {}).setdefault("method", "grid")
        return cls(**{"begun_with": None} | identity)

    def asks_more_than(self, earlier: "Identity", folder: Path) -> bool:
        """Tell whether this job extends `earlier`. Raise if it is another job."""
        changes = []
        if self.command != earlier.command:
            changes.append(f"the command was '{earlier.command}', and is now '{self.command}'")
        files = self.inputs.keys() & earlier.inputs.keys()
        old = earlier._settings(files)
        new = self._settings(files)
        is_more = False
        for key in dict.fromkeys([*old, *new]):
            before = old.get(key)
            after = new.get(key)
            # A default that the earlier job lacks is that of a key from a later release.
            if before != after and (key in old or key in self.stated):
                if key in _MAY_GROW[self.command] and (after or 0) > (before or 0):
                    is_more = True
                else:
                    changes.append(f"{key} was {before}, and is now {after}")
        for key, now in self.inputs.items():
            if now["sha256"] != earlier.inputs.get(key, now)["sha256"]:
                changes.append(f"the content of {now['path']} ({key}) has changed")
        if changes:
            raise InputError(
                f"cannot resume {folder}: {'; '.join(changes[:6])}. Nothing was touched. Undo the "
                "change, choose another folder, or start again with --force."
            )
        return is_more

    def _settings(self, files: set[str]) -> dict[str, Any]:
        """Return the keys that matter. The `files` are known by their content, so they may move."""
        settings = {k: v for k, v in flatten(self.config) if not k.startswith("output.")}
        if self.command not in ("sweep", "forecast"):
            settings = {k: v for k, v in settings.items() if not k.startswith("sweep.")}
        if self.command != "forecast":
            settings = {k: v for k, v in settings.items() if not k.startswith("forecast.")}
        # The order of these decides the columns of the chains, and which stream each one gets.
        signal = self.config.get("signal", {})
        settings["the order of signal.priors"] = list(signal.get("priors", {}))
        settings["the order of datasets"] = list(self.config.get("datasets", {}))
        for prefix, entry in entries_of(self.config).items():
            settings[f"the order of {prefix}components"] = list(entry.get("components", {}))
            for name, component in entry.get("components", {}).items():
                if priors := component.get("priors"):
                    settings[f"the order of {prefix}components.{name}.priors"] = list(priors)
        for key in files & settings.keys():
            function = settings[key].rpartition(":")[2] if key.endswith(".model") else ""
            settings[key] = f"{function} in a file" if function else "a file"
        return json.loads(json.dumps(settings))


def as_begun(source: Source, folder: Path) -> Source:
    """Let a job that resumes in `folder` keep the defaults that an earlier release gave it."""
    earlier = Identity.read(folder)
    before = dict(flatten(earlier.config)) if earlier else {}
    keys = [key for key, values in _FORMER.items() if before.get(key) in values]
    if before.get("linear.method") == "grid":
        has_fitted_noise = any(k.startswith(("data.noise.", "data.noise_scale.")) for k in before)
        keys.append("linear.method")
        if has_fitted_noise:
            keys += _SIZED_BY_NOISE
    if earlier and earlier.begun_with is None:
        source = replace(source, is_from_0_3=True)
    stated = dict(flatten(source.validated().model_dump(exclude_unset=True)))
    for key in keys:
        if key in before and stated.get(key, "auto") == "auto":
            source = source.changed(key, before[key], "--resume")
    return source


def outputs(folder: Path, command: str) -> Iterator[Path]:
    """Yield every file that `command` may write, with the mark of ownership last."""
    figures = [f"{FIGURES}/{name}.{kind}" for name in FIGURE_NAMES for kind in ("png", "pdf")]
    names = [RESULT, EARLIER_RESULT, REPORT, *figures]
    if command == "simulate":
        of_datasets = (path for name in SIMULATED for path in folder.glob(f"{DATASETS}/*/{name}"))
        names = [*SIMULATED, *(str(path.relative_to(folder)) for path in of_datasets)]
    elif command in ("sweep", "forecast"):
        names.append(SWEEP_TABLE)
    if command in ("sweep", "compare"):
        names.append(COMPARISON_TABLE)
    names += [CONFIG, LOG, f"{CHECKPOINT}/{STATE}", PROGRESS, SUMMARY, IDENTITY]
    return (folder / name for name in names)


def stored_command(folder: Path) -> str | None:
    """Return the command whose output `folder` holds, if any."""
    for name in (IDENTITY, SUMMARY):
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads((folder / name).read_bytes())
            if "format" in stored and stored["command"] in _MAY_GROW:
                return str(stored["command"])
    # A damaged mark, beside a checkpoint, is ours all the same.
    return "run" if (folder / IDENTITY).exists() and (folder / PROGRESS).exists() else None


def check_entry(folder: Path, identity: Identity, resume: bool, force: bool) -> bool:
    """Refuse unless the job may use `folder`; touch nothing. Tell whether it extends a job."""
    if resume and force:
        raise InputError("--resume keeps earlier work and --force discards it. Choose one.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the output.")
    command = stored_command(folder)
    ours = set(outputs(folder, command)) if command else set()
    for path in outputs(folder, identity.command):
        if path.exists() and path not in ours:
            raise InputError(
                f"{path} exists, and was not written by hpcsig, so not even --force replaces it. "
                "Move it, or choose another folder."
            )
    if command is None:
        return False
    if force:
        inputs = {Path(file["path"]) for file in identity.inputs.values()}
        for path in ours:
            if path.resolve() in inputs:
                raise InputError(f"--force would delete the input {path}. Choose another folder.")
        return False
    if not resume:
        resuming = "" if identity.command == "compare" else "--resume to continue it or "
        raise InputError(
            f"{folder} already holds the output of `hpcsig {command}`. Add {resuming}--force to "
            "replace it, or choose another folder."
        )
    if (earlier := Identity.read(folder)) is None:
        raise InputError(f"{folder} has no checkpoint to resume. To start again, use --force.")
    return identity.asks_more_than(earlier, folder)


def clear(folder: Path) -> None:
    """Remove what hpcsig wrote in `folder`, and nothing else."""
    command = stored_command(folder)
    if command is None:
        return
    runs = sorted((folder / RUNS).glob("[0-9][0-9][0-9]")) if command == "sweep" else []
    for run in runs:
        clear(run)
    for path in [*outputs(folder, command), *folder.glob(f".*{TEMPORARY}")]:
        path.unlink(missing_ok=True)
    remove_pieces(folder / CHECKPOINT, keep=set())
    simulated = [*folder.glob(f"{DATASETS}/*"), folder / DATASETS] if command == "simulate" else []
    for empty in (
        *simulated,
        *runs,
        *(run.parent for run in runs),
        folder / FIGURES,
        folder / CHECKPOINT,
    ):
        with suppress(OSError):
            empty.rmdir()
