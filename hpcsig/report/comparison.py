"""A comparison of models, in words and tables."""

from collections.abc import Iterator
from typing import Any

from hpcsig.report.parameters import display_unit, estimate
from hpcsig.report.rounding import fixed
from hpcsig.report.runs import as_rows, parameter_cells
from hpcsig.report.table import Table, with_error

Model = dict[str, Any]
WAYS = {"narrower": "prior_std / 10", "wider": "prior_std x 10"}
_DECISIVE = 5.0  # in ln odds
_SIDE_BY_SIDE = 6


def ranked(models: list[Model]) -> list[Model]:
    """Put the likeliest first."""
    return sorted(models, key=lambda model: model["rank"])


def comparison_verdict(models: list[Model]) -> Iterator[tuple[bool | None, str]]:
    """Say which model leads, by how much, and whether that rests on the priors' widths."""
    best, second, *_ = ranked(models)
    lead = -second["ln_odds"]
    yield (
        None,
        f"Of these {len(models)} models, the likeliest is '{best['name']}', with probability "
        f"{_percent(best['probability'])}. It leads '{second['name']}' by {fixed(lead, 1)} in ln Z"
        f"{'' if lead > _DECISIVE else ', which does not rule that out'}. The odds say nothing of "
        "models that were not tried.",
    )
    if not best["fit"]["adequate"]:
        yield False, f"Even that model is not adequate: {best['fit']['reason']}."
    for way, text in WAYS.items():
        if way in best and best[way]["rank"] > 1:
            leader = next(model for model in models if model[way]["rank"] == 1)
            yield (
                False,
                f"The ranking depends on the priors: with {text}, '{leader['name']}' leads.",
            )
    if "wider" in best and all(best[way]["rank"] == 1 for way in WAYS):
        yield True, "It still leads when every prior_std is ten times smaller, or larger."


def comparison_tables(models: list[Model]) -> Iterator[Table]:
    """Yield the ranking, and each model's parameters."""
    models = ranked(models)
    ways = [way for way in WAYS if way in models[0]]
    rows = [
        [
            str(model["rank"]),
            model["name"],
            with_error(model["ln_evidence"], model["error"]) + "?" * (not model["reliable"]),
            fixed(model["ln_odds"], 1),
            _percent(model["probability"]),
            "NO"
            if not model["fit"]["adequate"]
            else "in doubt"
            if model["fit"].get("doubts")
            else "yes",
        ]
        for model in models
    ]
    yield Table("Ranking", ["rank", "model", "ln Z", "ln odds", "probability", "adequate"], rows)
    if ways:
        header = [text for way in ways for text in (f"rank with {WAYS[way]}", "ln odds")]
        rows = [
            [str(model["rank"]), *(cell for way in ways for cell in _moved(model[way]))]
            for model in models
        ]
        yield Table("The ranking under other priors", ["rank", *header], rows)
    units = {name: p["unit"] for model in models for name, p in model["parameters"].items()}
    for first in range(0, len(units), _SIDE_BY_SIDE):
        names = list(units)[first : first + _SIDE_BY_SIDE]
        header = [f"{n} [{display_unit(units[n])[0]}]" if units[n] else n for n in names]
        rows = [
            [str(model["rank"]), *(_cell(model["parameters"].get(name)) for name in names)]
            for model in models
            if set(names) & set(model["parameters"])
        ]
        yield Table("Parameters" + ", continued" * bool(first), ["rank", *header], rows)


def comparison_rows(models: list[Model]) -> list[list[Any]]:
    """Return the ranking in full precision, in K and MHz, with a header."""
    records = []
    for model in ranked(models):
        keys = (
            "rank",
            "name",
            "ln_evidence",
            "error",
            "reliable",
            "ln_odds",
            "probability",
            "status",
        )
        record = {key: model[key] for key in keys} | {"adequate": model["fit"]["adequate"]}
        for way in WAYS:
            record |= {f"{way}_{key}": value for key, value in model.get(way, {}).items()}
        records.append(record | parameter_cells(model["parameters"]))
    return as_rows(records)


def _moved(standing: dict[str, Any]) -> list[str]:
    return [str(standing["rank"]), fixed(standing["ln_odds"], 1) + "?" * (not standing["reliable"])]


def _cell(parameter: dict[str, Any] | None) -> str:
    return estimate(parameter)[1] if parameter else "-"


def _percent(probability: float) -> str:
    return (
        "<0.1%"
        if probability < 5e-4
        else ">99.9%"
        if probability > 0.9995
        else f"{probability:.1%}"
    )
