"""From the entries of ``datasets`` to the data sets of one fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.datasets import entry_configs
from hpcsig.errors import InputError, at_key
from hpcsig.problem.dataset import Dataset, build_dataset, read_data, settle_terms
from hpcsig.problem.experiment.simulator import Kin, Simulator
from hpcsig.problem.foreground.mode_count import size_training
from hpcsig.problem.joint.datasets import Datasets, Part
from hpcsig.problem.joint.kinship import find_kinship
from hpcsig.problem.joint.one_sky import under_one_sky
from hpcsig.problem.notes import Notes
from hpcsig.problem.systematics.nuisance import Systematics
from hpcsig.reuse import Memo

_REPEATED = 0.1  # of a data set's values; fewer may be in another by chance, in a rounded table


def build_datasets(
    config: schema.Config,
    usual_band: tuple[float, float],
    notes: Notes,
    mock: bool,
    memo: Memo | None,
) -> Datasets:
    """Read or simulate each data set, and join those that share a sky."""
    configs = entry_configs(config)
    names, own, measured = list(configs), {name: Notes() for name in configs}, []
    for name, each in configs.items():
        with at_key(f"datasets.{name}"):
            measured.append(read_data(each, own[name], mock))
    with at_key("datasets"):
        kinship = find_kinship(list(configs.values()), measured, usual_band)

    members, shared = {}, []
    for indices in kinship.parts:
        together = [names[index] for index in indices]
        for index, name in zip(indices, together, strict=True):
            with at_key(f"datasets.{name}"):
                arguments = measured[index], usual_band, own[name], mock, kinship.true[index], memo
                dataset = _named(build_dataset(configs[name], *arguments), name, together)
                members[name] = Part(
                    (name,), dataset, settle_terms(configs[name], dataset, own[name])
                )
        if len(together) > 1:
            kins = [kinship.assumed[index] for index in indices]
            with at_key(f"datasets {_listed(together)}, which share a sky"):
                shared.append(_share({n: (configs[n], members[n]) for n in together}, kins, notes))
    members = {name: members[name] for name in names}
    _refuse_clashes(members, shared)

    if kinship.apart:
        notes.warnings.append(
            f"The data sets {_listed([names[i] for i in kinship.apart])} have different sky "
            "sections, so their skies' errors are taken as independent. If they see the same sky, "
            "that makes the error bars too narrow: give them equal sections."
        )
    is_simulated = [bool(part.dataset.simulator) for part in members.values()]
    if any(is_simulated) and not all(is_simulated) and config.data.truth is None:
        notes.warnings.append(
            "The simulated data sets hold a random signal, which is not that of the measured ones. "
            "Set data.truth."
        )
    notes.warnings += _repeated(configs, members)
    _gather_notes(config, own, notes)
    return Datasets.of(members, shared)


def _named(dataset: Dataset, name: str, together: list[str]) -> Dataset:
    """Begin its parameters with its name, and a noise level with those of all that share it."""

    def renamed(systematics: Systematics) -> Systematics:
        noise = systematics.noise
        noise = noise and replace(noise, name="_".join([*together, noise.name]))
        return replace(systematics, noise=noise, prefix=f"{name}_", holds_signal=False)

    true = replace(dataset.true_model, systematics=renamed(dataset.true_model.systematics))
    return replace(dataset, systematics=renamed(dataset.systematics), true_model=true)


def _share(entries: dict[str, tuple[schema.Config, Part]], kins: list[Kin], notes: Notes) -> Part:
    configs, parts = zip(*entries.values(), strict=True)
    sets, names = [part.dataset for part in parts], list(entries)
    if any(each.systematics.noise != sets[0].systematics.noise for each in sets):
        raise InputError(
            "only one factor on the noise can be fitted for them all. Give each the same prior, or "
            "give each a number for data.noise_scale, such as its own fit finds."
        )
    if noise := sets[0].systematics.noise:
        notes.warnings.append(
            f"{_listed(names)} share a sky, so one factor on the noise, {noise.name}, is fitted "
            "for them all. If their own fits find different levels, correct their errors."
        )
    floor = max(part.terms.marginalized for part in parts)
    # What the entries state is for their own fits, and here it is only a floor.
    plain = configs[0].model_copy(update={"foreground": schema.Foreground()})
    for groups in (_pointings(configs, sets), None):
        dataset = under_one_sky(sets, kins, groups, configs[0].seed)
        assert dataset.foreground is not None
        quietest = dataset.observation.with_noise_scaled(dataset.systematics.least_scale)
        foreground, needed = size_training(dataset.foreground, quietest, plain)
        # All groups have as many modes, so a small one would leave a large one with too few.
        if groups is None or max(needed, floor) <= np.bincount(groups, quietest.live.sum(1)).min():
            break
    dataset = replace(dataset, foreground=foreground, needed_terms=max(needed, floor))
    notes.reading.append(f"one sky: {_listed(names)}")
    for first in {kin.antenna for kin in kins if kin.antenna != kin.own}:
        same = [name for name, kin in zip(names, kins, strict=True) if kin.antenna == first]
        notes.reading.append(f"one antenna, with one unknown beam: {_listed(same)}")
    return Part(tuple(names), dataset, settle_terms(plain, dataset, Notes()))


def _pointings(configs: Sequence[schema.Config], sets: list[Dataset]) -> Array | None:
    """Return a group for each spectrum, if each data set has one for each of its pointings."""
    where = []
    for config, each in zip(configs, sets, strict=True):
        assert each.foreground and isinstance(each.foreground.antenna, Simulator)
        views = each.foreground.antenna.layout["group"]
        if each.schedule or not np.array_equal(views, each.observation.group):
            return None
        where.append(np.array(config.experiment.pointings)[views])
    return np.unique(np.concatenate(where), axis=0, return_inverse=True)[1].ravel()


def _refuse_clashes(members: dict[str, Part], shared: list[Part]) -> None:
    common = {
        part.dataset.systematics.noise.name for part in shared if part.dataset.systematics.noise
    }
    owners: dict[tuple[str, str], str] = {}
    for name, part in members.items():
        true, fitted = part.dataset.true_model.systematics, part.dataset.systematics
        taken = [("parameter", each) for each in true.priors | fitted.priors if each not in common]
        for what, word in taken + [("component", f"{name}_{each}") for each in true.components]:
            if (other := owners.setdefault((what, word), name)) != name:
                raise InputError(
                    f"datasets {other} and {name} both have a {what} that is called {word}. "
                    "Rename a data set or a component."
                )


def _repeated(configs: dict[str, schema.Config], members: dict[str, Part]) -> Iterator[str]:
    """Warn of measurements that are given twice, as by an anchor whose file was not changed."""
    for pair in combinations(members, 2):
        first, second = (configs[name].data.file for name in pair)
        if first and first == second:
            observations = (members[name].dataset.observation for name in pair)
            one, other = sorted((each.data[each.live] for each in observations), key=len)
            if np.isin(one, other).mean() > _REPEATED:
                yield (
                    f"The data sets {_listed(list(pair))} hold the same measurements, whose noise "
                    "is taken as independent. That makes the error bars too narrow: give each once."
                )


def _gather_notes(config: schema.Config, own: dict[str, Notes], notes: Notes) -> None:
    """Say each thing once, with the data sets that it holds for."""
    warned: dict[str, list[str]] = {}
    entries = dict(config.datasets or {})
    for name, each in own.items():
        for text in dict.fromkeys(each.warnings):
            warned.setdefault(text, []).append(name)
        notes.reading += [f"{name}: {line}" for line in each.reading]
        entries[name] = reduce(schema.Entry.filled, each.derived, entries[name])
    notes.warnings += [f"In {_listed(names)}: {text}" for text, names in warned.items()]
    notes.derived.append({"datasets": entries})


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
