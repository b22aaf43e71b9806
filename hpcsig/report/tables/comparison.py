"""A comparison of models, in words and tables."""

from collections.abc import Iterator
from typing import Any

from hpcsig.report.tables.rounding import fixed, with_error
from hpcsig.report.tables.runs import adequacy_word, as_rows, estimate_cells, parameter_cells
from hpcsig.report.tables.table import Finding, Table

Model = dict[str, Any]
WAYS = {"narrower": "prior_std / 10", "wider": "prior_std x 10"}
_DECISIVE = 5.0  # in ln odds
_SIDE_BY_SIDE = 6


def ranked(models: list[Model]) -> list[Model]:
    """Put the likeliest first."""
    return sorted(models, key=lambda model: model["rank"])


def comparison_findings(models: list[Model]) -> Iterator[Finding]:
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
        yield (
            False,
            f"Even that model is rejected: {best['fit']['reason']}. So its lead is no support for "
            "it, nor for any signal in it.",
        )
    ways = [way for way in WAYS if way in best]
    unsure = [way for way in ways if not all(model[way]["reliable"] for model in models)]
    for way in ways:
        text = WAYS[way]
        leader = min(models, key=lambda model: model[way]["rank"])["name"]
        if way in unsure:
            yield None, f"With {text}, the evidences marked '?' are unsure, and so is that ranking."
        if best[way]["rank"] > 1:
            yield False, f"The ranking depends on the priors: with {text}, '{leader}' leads."
    if ways and not unsure and all(best[way]["rank"] == 1 for way in ways):
        yield (
            best["fit"]["adequate"] or None,
            "It still leads when every prior_std is ten times smaller, or larger.",
        )


def comparison_tables(models: list[Model]) -> Iterator[Table]:
    """Yield the ranking, and each model's parameters."""
    models = ranked(models)
    ways = [way for way in WAYS if way in models[0]]
    rows = [
        [
            str(model["rank"]),
            model["name"],
            with_error(model["ln_evidence"], model["error"]) + _doubt(model),
            fixed(model["ln_odds"], 1),
            _percent(model["probability"]),
            adequacy_word(model["fit"]),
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
    estimates = [estimate_cells(model["parameters"]) for model in models]
    labels = list({label: None for cells in estimates for label in cells})
    for first in range(0, len(labels), _SIDE_BY_SIDE):
        header = labels[first : first + _SIDE_BY_SIDE]
        rows = [
            [str(model["rank"]), *(cells.get(label, "-") for label in header)]
            for model, cells in zip(models, estimates, strict=True)
            if set(header) & set(cells)
        ]
        yield Table("Parameters, continued" if first else "Parameters", ["rank", *header], rows)


def comparison_rows(models: list[Model]) -> list[list[Any]]:
    """Return the ranking in full precision, in K and MHz, with a header."""
    keys = ("rank", "name", "ln_evidence", "error", "reliable", "ln_odds", "probability", "status")
    records = []
    for model in ranked(models):
        record = {key: model[key] for key in keys} | {"adequate": model["fit"]["adequate"]}
        for way in WAYS:
            record |= {f"{way}_{key}": value for key, value in model.get(way, {}).items()}
        records.append(record | parameter_cells(model["parameters"]))
    return as_rows(records)


def _doubt(evidence: dict[str, Any]) -> str:
    """Return the mark that follows a figure which is not to be relied on."""
    return "" if evidence["reliable"] else "?"


def _moved(standing: dict[str, Any]) -> list[str]:
    return [str(standing["rank"]), fixed(standing["ln_odds"], 1) + _doubt(standing)]


def _percent(probability: float) -> str:
    text = f"{probability:.1%}"
    return {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(text, text)
