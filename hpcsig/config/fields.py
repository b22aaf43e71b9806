"""The kinds of value that a config holds."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from hpcsig.config.needs import Need
from hpcsig.errors import InputError, at_key, suggest
from hpcsig.signals.priors import Distribution, Prior


class Section(BaseModel):
    """A mapping whose keys may be in any letter case. A null value means the default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, stated: Any) -> Any:
        if not isinstance(stated, dict):
            return stated
        matched = {}
        for key, value in stated.items():
            name = str(key).lower()
            if name not in cls.model_fields:
                problem = f"unknown key. {suggest(name, cls.model_fields)}"
            elif name in matched:
                problem = "the key is repeated, in another letter case. Keep one of them."
            else:
                matched[name] = value
                continue
            raise PydanticCustomError("key", "{problem}", {"problem": problem, "key": str(key)})
        return {name: value for name, value in matched.items() if value is not None}

    def filled(self, derived: Mapping[str, Any]) -> Self:
        """Return a copy that states the `derived` values, which nest as the sections do."""
        changes = dict(derived)
        for name, value in derived.items():
            if isinstance(inner := getattr(self, name), Section):
                changes[name] = inner.filled(value)
        return self.model_copy(update=changes)


def key(default: Any, description: str, *needs: Need, **bounds: Any) -> Any:
    """Declare a key, with its entry in the config reference and what it `needs` to have effect."""
    bounds["default_factory" if callable(default) else "default"] = default
    field = Field(description=description, **bounds)
    field.metadata.extend(needs)
    return field


def one_of(literal: Any) -> BeforeValidator:
    """Accept the values of `literal` in any letter case."""
    options = {option.lower(): option for option in get_args(literal)}

    def match(value: Any) -> Any:
        if str(value).strip().lower() not in options:
            raise ValueError(f"'{value}' is not valid. {suggest(str(value), options.values())}")
        return options[value.strip().lower()]

    return BeforeValidator(match)


def is_word(value: Any, word: str) -> bool:
    """Tell whether `value` is that word, in any letter case."""
    return isinstance(value, str) and value.strip().lower() == word


def number_or_file(value: Any) -> Any:
    """Turn text that is a number into one."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed, not true or false.")
    return value


def distribution(stated: Any) -> Distribution:
    """Turn ``{uniform: [1, 30]}`` or ``{fixed: 2}`` into a distribution."""
    if not isinstance(stated, dict) or len(stated) != 1:
        raise ValueError("give exactly one kind of prior, such as {uniform: [1, 30]}.")
    ((kind, values),) = stated.items()
    values = values if isinstance(values, list) else [values]
    if not all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        raise ValueError(f"{kind} takes numbers, not {values}.")
    return Distribution(kind.lower(), tuple(map(float, values)))


def describe(prior: Distribution) -> dict[str, Any]:
    """The inverse of :func:`distribution`."""
    values = [float(value) for value in prior.arguments]
    return {prior.kind: values if len(values) > 1 else values[0]}


def by_parameter(key: str, stated: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Return `stated` under the spellings in `names`."""
    with at_key(key):
        return dict(zip(respell(stated, names, "parameter"), stated.values(), strict=True))


def respell(stated: Iterable[str], names: Sequence[str], what: str) -> list[str]:
    """Return the member of `names` that each of `stated` means, whatever its letter case."""
    found = []
    for word in stated:
        alike = [word] if word in names else [n for n in names if n.lower() == word.lower()]
        if len(alike) != 1:
            raise InputError(f"'{word}' is not a known {what}. {suggest(word, names)}")
        if alike[0] in found:
            raise InputError(f"'{word}' is given twice. Keep one.")
        found += alike
    return found


def _truth(value: Any) -> Any:
    if isinstance(value, str) and value.lower() == "none":
        return "none"
    if not isinstance(value, dict):
        raise ValueError("give a value for each parameter, as {A: -0.5, ...}, or the word none.")
    return value


def number_or_prior(stated: Any) -> float | dict[str, Any]:
    if isinstance(stated, dict):
        prior = distribution(stated)
        return prior.arguments[0] if prior.kind == "fixed" else describe(prior)
    try:
        if math.isfinite(number := float(_not_boolean(stated))):
            return number
    except (TypeError, ValueError):
        pass
    raise ValueError("give a number, or a prior such as {uniform: [1, 30]} to fit it.")


def above_zero(stated: float | dict[str, Any]) -> float | dict[str, Any]:
    if isinstance(stated, float):
        if stated <= 0:
            raise ValueError(f"should be greater than 0, but it is {stated:g}. Correct the value.")
        return stated
    prior = distribution(stated)
    # A normal prior may reach below zero, if only by a tail too thin to change the evidence.
    low = prior.arguments[0] - 4 * prior.arguments[1] if prior.kind == "normal" else None
    if (Prior({"value": prior}).low[0] if low is None else low) < 0:
        raise ValueError("this prior reaches below zero. Narrow it, or use log_uniform.")
    return stated


Number = Annotated[float, BeforeValidator(_not_boolean)]
NumberOrFile = Annotated[Number | str, BeforeValidator(number_or_file)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Priors = dict[str, Annotated[Any, AfterValidator(lambda p: describe(distribution(p)))]]
Truth = Annotated[dict[str, Number] | str, BeforeValidator(_truth)]
Fittable = Annotated[Any, AfterValidator(number_or_prior)]  # a number, or a prior
PositiveFittable = Annotated[Fittable, AfterValidator(above_zero)]
