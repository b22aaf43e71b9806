"""Which of the data sets under one sky share a fitted noise level."""

from collections.abc import Iterable, Mapping, Sequence

from hpcsig.config import schema
from hpcsig.config.datasets import listed
from hpcsig.errors import InputError
from hpcsig.problem.systematics.noise import NoiseLevel
from hpcsig.problem.systematics.nuisance import Systematics


def noise_sharers(
    config: schema.Config, configs: Mapping[str, schema.Config], skies: Iterable[Sequence[str]]
) -> dict[str, list[str]]:
    """Return, for each data set, all those that have the same level as it, by name.

    Of the data sets in each of the `skies`, those that do not ask for their own level share one,
    provided that they all state the same prior for it.
    """
    levels = {name: NoiseLevel.of(entry.data) for name, entry in configs.items()}
    apart = [name for name, entry in (config.datasets or {}).items() if entry.own_noise_level]
    for name in apart:
        if levels[name] is None:
            raise InputError(
                f"datasets.{name}.own_noise_level applies to a noise level that is fitted. Give "
                "a prior for its data.noise, if it has that key, or else for its data.noise_scale."
            )
    sharers = {name: [name] for name in configs}
    for names in skies:
        willing = [name for name in names if name not in apart]
        if all(levels[name] == levels[willing[0]] for name in willing):
            sharers |= dict.fromkeys(willing, willing)
    return sharers


def check_levels(members: Mapping[str, Systematics]) -> list[str]:
    """Refuse levels that the `members` of one sky cannot have, and warn of any that they share."""
    holders: dict[str | None, list[str]] = {}  # by the level's name; None for a known noise
    for name, systematics in members.items():
        holders.setdefault(systematics.noise.name if systematics.noise else None, []).append(name)

    with_processes = [name for name, systematics in members.items() if systematics.processes]
    if with_processes and len(holders) > 1:
        raise InputError(
            "robust, and any process with a prior or a probability, need one noise level for them "
            f"all. Remove those from {listed(with_processes)}; or give all the same prior for the "
            "noise, with no own_noise_level; or give each a number in place of that prior, such "
            "as its own fit finds."
        )
    remedy = "correct their errors"
    if not with_processes:
        remedy += ", or give each entry own_noise_level: true"
    return [
        f"{listed(names)} share a sky, so one factor on the noise, {level}, is fitted for them "
        f"all. If their own fits find different levels, {remedy}."
        for level, names in holders.items()
        if level and len(names) > 1
    ]
