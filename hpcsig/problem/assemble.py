"""From the data sets of a config to those of one fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.datasets import about, entry_configs, key_of, listed
from hpcsig.errors import InputError, at_key
from hpcsig.problem.dataset import Dataset, build_dataset, read_data, settle_terms
from hpcsig.problem.datasets import Datasets, Part, kin_of_observation, named
from hpcsig.problem.experiment.simulator import Kin, Simulator
from hpcsig.problem.foreground.mode_count import size_training
from hpcsig.problem.joint.kinship import find_kinship
from hpcsig.problem.joint.noise import check_levels, noise_sharers
from hpcsig.problem.joint.one_sky import under_one_sky
from hpcsig.problem.notes import Notes, holders_of
from hpcsig.reuse import Memo

_REPEATED = 0.1  # of a data set's values; fewer may be in another by chance, in a rounded table


class Assembly:
    """Reads or simulates each data set of a config. :meth:`finished` then makes their parts.

    That is a second step because their numbers of terms depend on the signal's training set,
    which is made on the channels of them all.

    Attributes
    ----------
    datasets, notes
        Each data set, and what was learnt in building it, by name.
    """

    def __init__(
        self, config: schema.Config, usual_band: tuple[float, float], mock: bool, memo: Memo | None
    ) -> None:
        self._config = config
        self._configs = entry_configs(config)
        self._memo = memo
        self.notes = {name: Notes() for name in self._configs}

        measured = {}
        for name, entry in self._configs.items():
            with at_key(key_of(name)):
                measured[name] = read_data(entry, self.notes[name], mock)
        self._kinship = find_kinship(self._configs, measured, usual_band)

        self._noise_sharers = noise_sharers(config, self._configs, self._kinship.parts)

        self.datasets: dict[str, Dataset] = {}
        for name, entry in self._configs.items():
            kin = kin_of_observation(name, self._kinship.true[name])
            with at_key(key_of(name)):
                dataset = build_dataset(
                    entry, measured[name], usual_band, self.notes[name], mock, kin, memo
                )
            self.datasets[name] = named(dataset, name, self._noise_sharers[name])

    def finished(self, signal_terms: int, notes: Notes) -> Datasets:
        """Settle the terms, for a grid of up to `signal_terms`, and join those under one sky.

        All the warnings, and what was read, go to `notes`.
        """
        members = {}
        for name, dataset in self.datasets.items():
            with at_key(key_of(name)):
                terms = settle_terms(self._configs[name], dataset, self.notes[name], signal_terms)
            members[name] = Part((name,), dataset, terms)

        shared = []
        for names in self._kinship.parts:
            if len(names) > 1:
                entries = {name: (self._configs[name], members[name]) for name in names}
                kins = [self._kinship.assumed[name] for name in names]
                with at_key(f"datasets {listed(names)}, which share a sky"):
                    shared.append(_share(entries, kins, signal_terms > 0, notes, self._memo))
        _refuse_clashes(members, self._noise_sharers)

        notes.warnings += self._doubts()
        _gather_notes(self.notes, notes)
        return Datasets(members, list(self._kinship.assumed.values()), shared)

    def _doubts(self) -> Iterator[str]:
        """Warn of data sets that may not be as independent, or as alike, as the fit takes them."""
        if self._kinship.apart:
            yield (
                f"The data sets {listed(self._kinship.apart)} have different sky sections, so "
                "their skies' errors are taken as independent. If they see the same sky, that "
                "makes the error bars too narrow: give them equal sections."
            )
        is_simulated = [bool(dataset.simulator) for dataset in self.datasets.values()]
        if any(is_simulated) and not all(is_simulated) and self._config.data.truth is None:
            yield (
                "The simulated data sets hold a random signal, which is not that of the measured "
                "ones. Set data.truth."
            )
        for pair in combinations(self.datasets, 2):
            if self._are_repeated(*pair):
                yield (
                    f"The data sets {listed(pair)} hold the same measurements, whose noise is "
                    "taken as independent. That makes the error bars too narrow: give each once."
                )

    def _are_repeated(self, first: str, second: str) -> bool:
        """Tell whether measurements are given twice, as by an anchor whose file was not changed."""
        file = self._configs[first].data.file
        if not file or file != self._configs[second].data.file:
            return False
        observations = (self.datasets[name].observation for name in (first, second))
        fewer, more = sorted((each.data[each.live] for each in observations), key=len)
        return bool(np.isin(fewer, more).mean() > _REPEATED)


def _share(
    entries: dict[str, tuple[schema.Config, Part]],
    kins: list[Kin],
    has_grid: bool,
    notes: Notes,
    memo: Memo | None,
) -> Part:
    """Join the `entries`, which see one sky, and size the training set of them all."""
    names = list(entries)
    configs, parts = zip(*entries.values(), strict=True)
    sets = [part.dataset for part in parts]
    notes.warnings += check_levels({part.label: part.dataset.systematics for part in parts})
    floor = max(part.terms.marginalized for part in parts)
    # The terms that the entries marginalise in their own fits are only a floor here. But there is
    # only one grid, and it is as large as any of them asks.
    grid_terms = max(config.foreground.max_terms or 0 for config in configs) if has_grid else 0
    foreground_keys = schema.Foreground(max_terms=grid_terms or None)
    plain = configs[0].model_copy(update={"foreground": foreground_keys})
    # A group for each pointing, if that will do; or else one group of all the spectra.
    for groups in (_pointings(configs, sets), None):
        dataset = under_one_sky(sets, kins, groups, configs[0].seed)
        assert dataset.foreground is not None
        quietest = dataset.observation.with_noise_scaled(dataset.systematics.least_scale)
        foreground, needed = size_training(dataset.foreground, quietest, plain, memo)
        if groups is None:
            break
        # All groups get as many modes, so a small one would leave a large one with too few.
        smallest_group = np.bincount(groups, weights=quietest.live.sum(axis=1)).min()
        if max(needed, floor) <= smallest_group:
            break
    dataset = replace(dataset, foreground=foreground, needed_terms=max(needed, floor))
    notes.reading.append(f"one sky: {listed(names)}")
    for first in {kin.antenna for kin in kins if kin.antenna != kin.own}:
        same = [name for name, kin in zip(names, kins, strict=True) if kin.antenna == first]
        notes.reading.append(f"one antenna, with one unknown beam: {listed(same)}")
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


def _refuse_clashes(members: dict[str, Part], sharers: dict[str, list[str]]) -> None:
    """Refuse a name that two data sets give to different things. `sharers` have one noise level."""
    owners: dict[tuple[str, str], str] = {}
    for name, part in members.items():
        true = part.dataset.true_model.systematics
        fitted = part.dataset.systematics
        parameters = list(true.priors | fitted.priors)
        if fitted.noise and name != sharers[name][0]:  # the first of them stands for all
            parameters.remove(fitted.noise.name)
        taken = [("parameter", parameter) for parameter in parameters]
        taken += [("component", f"{name}_{component}") for component in true.components]
        for what, word in taken:
            owner = owners.setdefault((what, word), name)
            if owner != name:
                raise InputError(
                    f"datasets {owner} and {name} both have a {what} that is called {word}. "
                    "Rename a data set or a component."
                )


def _gather_notes(of_each: dict[str, Notes], notes: Notes) -> None:
    """Say each thing once, with the data sets that it holds for."""
    warned = holders_of({name: learnt.warnings for name, learnt in of_each.items()})
    for name, learnt in of_each.items():
        notes.reading += [about(name, line, "{label}: {text}") for line in learnt.reading]
    notes.warnings += [about(listed(names), text) for text, names in warned.items()]
