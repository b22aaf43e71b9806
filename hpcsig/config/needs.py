"""What a key needs in order to have any effect. Each key declares its own needs."""

from collections.abc import Iterator
from dataclasses import dataclass

from pydantic import BaseModel

from hpcsig.errors import InputError


@dataclass(frozen=True)
class Need:
    """`what` a key applies to, and the `remedy`, in which ``{}`` stands for its section."""

    what: str
    remedy: str = "Remove it"

    def unmet(self, section: BaseModel, name: str) -> Iterator[str]:
        """Yield a sentence for each key with this need that `section`, called `name`, states."""
        for key in self._stated(section):
            yield f"{name}.{key} applies to {self.what}. {self.remedy.format(name)}."

    def refuse(self, section: BaseModel, name: str) -> None:
        """Refuse the first of them."""
        for sentence in self.unmet(section, name):
            raise InputError(sentence)

    def _stated(self, section: BaseModel) -> Iterator[str]:
        stated = section.model_dump(exclude_defaults=True)
        for key, field in type(section).model_fields.items():
            if self in field.metadata and stated.get(key):  # false, 0 and [] ask for nothing
                yield key
            elif isinstance(inner := getattr(section, key), BaseModel):
                yield from (f"{key}.{each}" for each in self._stated(inner))


FILE = Need("a file", "Set {}.file, or remove it")
GSDATA = Need("GSData, which data.file is not")
BEAMFITS = Need("beamfits, and this beam has no choice of feeds")
SKY_MAP = Need("a map, and not to the analytic sky", "Set {}.map, or remove it")
ANY_MAP = Need("a map of the sky or of its index, and there is none", "Set {}.map, or remove it")
SIMULATED_DATA = Need("simulated data", "Remove it, or remove data.file")
SITE = Need("a drift scan", "Set experiment.site, or remove it")
SIGNAL_MODEL = Need("a signal model", "Set signal.model to one, or remove it")
PARAMETERS = Need("a fit with parameters", "Set signal.model, or remove it")
EMULATOR = Need("signal.model: globalemu")
TRAINING_SET = Need("a training set", "Remove it; a basis has its own {}.basis.terms")
OWN_FUNCTION = Need("a model", "Remove it; a basis has its own {}.basis.prior_std and prior_mean")
