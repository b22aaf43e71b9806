"""The folder in which globalemu saves a trained model. Nothing in it is executed."""

import json
import pickletools
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.files import head, read_text
from hpcsig.readers.formats.containers import read_hdf5
from hpcsig.signals.network import Activation, Layer, Network

_SWITCHES = ("AFB", "std_division", "resampling")
_IDLE_LAYERS = ("InputLayer", "Dropout")  # they do nothing once a model is trained
_COPY_AGAIN = "Copy the folder again, as globalemu saved it."


def read_network(folder: Path, kelvin: float) -> Network:
    """Read a model, one unit of whose output is `kelvin`.

    The folder records neither that, nor which parameters are logged, so none is yet.
    """
    if not (folder / "model.h5").is_file():
        raise InputError(
            f"{folder} is not a folder that holds model.h5. Name globalemu's base_dir."
        )
    layers = _layers(folder / "model.h5")
    switches = _switches(folder / "preprocess_settings.pkl")
    size = len(layers[0].weights) - 1
    least, most = (_numbers(folder / name, size) for name in ("data_mins.txt", "data_maxs.txt"))
    if not (least < most).all():
        raise InputError(f"{folder}: data_maxs.txt must exceed data_mins.txt. {_COPY_AGAIN}")
    z = _numbers(folder / "z.txt")
    order = np.argsort(z)
    if len(z) < 2 or z.min() <= -1 or not np.diff(z[order]).all():
        raise InputError(f"{folder / 'z.txt'}: these are not distinct redshifts. {_COPY_AGAIN}")
    positions = (z - z.min()) / np.ptp(z)
    baseline = np.zeros(len(z))
    scale = 1.0
    if switches["resampling"]:
        positions = _numbers(folder / "cdf.txt", len(z))
    if switches["AFB"]:
        baseline = _numbers(folder / "AFB.txt", len(z))
    if switches["std_division"]:
        scale = _deviation(folder / "labels_stds.npy")
    return Network(
        layers=layers,
        least=least,
        most=most,
        logged=np.zeros(size, bool),
        redshifts=z[order],
        positions=positions[order],
        baseline=kelvin * baseline[order],
        scale=kelvin * scale,
    )


def _numbers(path: Path, count: int | None = None) -> Array:
    words = [word for line in read_text(path).splitlines() for word in line.split("#")[0].split()]
    try:
        values = np.array(words, dtype=float)
    except ValueError:
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise InputError(f"{path}: it must hold finite numbers alone. {_COPY_AGAIN}")
    if count not in (None, len(values)):
        raise InputError(f"{path}: it has {len(values)} numbers, not {count}. {_COPY_AGAIN}")
    return values


def _deviation(path: Path) -> float:
    head(path)
    try:
        value = float(np.load(path, mmap_mode="r", allow_pickle=False).item())
    except Exception:  # numpy's parser of headers raises many kinds
        value = np.nan
    if not 0 < value < np.inf:
        raise InputError(f"{path}: it must hold one positive number. {_COPY_AGAIN}")
    return value


def _switches(path: Path) -> dict[str, bool]:
    """Pick the switches out of a pickle's listing, without unpickling it."""
    if not path.exists():  # the first releases had no switches
        return dict.fromkeys(_SWITCHES, True)
    head(path)
    values: list[Any] = []
    try:
        for code, argument, _ in pickletools.genops(path.read_bytes()):
            if code.name in ("NEWTRUE", "NEWFALSE"):
                values.append(code.name == "NEWTRUE")
            elif isinstance(argument, str | bool):
                values.append(argument)
    except ValueError:
        values = []
    found = dict(zip(values[::2], values[1::2], strict=False))
    if not all(isinstance(found.get(name), bool) for name in _SWITCHES):
        raise InputError(
            f"{path}: this is not a plain dict of {', '.join(_SWITCHES)}. {_COPY_AGAIN}"
        )
    return found


def _layers(path: Path) -> tuple[Layer, ...]:
    head(path)
    try:
        with read_hdf5(path) as file:
            described = json.loads(file.attrs["model_config"])["config"]["layers"]
            is_old = _text(file.attrs.get("keras_version", "2")).startswith("2")
            layers = tuple(
                _layer(path, layer, file["model_weights"], is_old)
                for layer in described
                if layer["class_name"] not in _IDLE_LAYERS
            )
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError, RuntimeError, AttributeError):
        raise InputError(f"{path}: this is not a whole Keras model. {_COPY_AGAIN}") from None
    inputs = [len(layer.weights) for layer in layers]
    if not layers or [len(layer.biases) for layer in layers] != [*inputs[1:], 1] or inputs[0] < 2:
        raise InputError(
            f"{path}: the layers do not lead, one after another, from parameters and a redshift "
            "to one temperature. Wrap this network as a model of your own (FILE.py:NAME)."
        )
    return layers


def _layer(path: Path, described: dict[str, Any], stored: Any, is_old: bool) -> Layer:
    config = described["config"]
    wrap = "Wrap it as a model of your own (FILE.py:NAME)."
    if described["class_name"] != "Dense":
        raise InputError(
            f"{path}: it has a {described['class_name']} layer, which globalemu does not write. "
            + wrap
        )
    aliases = {"swish": "silu"} | ({"hard_sigmoid": "hard_sigmoid_keras2"} if is_old else {})
    activation = str(config["activation"])
    if aliases.get(activation, activation) not in Activation.__members__:
        raise InputError(f"{path}: the activation {activation[:60]} is not built in. {wrap}")
    group = stored[config["name"]]
    weights, *rest = (np.array(group[_text(name)], float) for name in group.attrs["weight_names"])
    _, units = weights.shape
    biases = rest[0].reshape(units) if config.get("use_bias", True) else np.zeros(units)
    if not (np.isfinite(weights).all() and np.isfinite(biases).all()):
        raise InputError(f"{path}: some weights are not finite. Train the model again.")
    return Layer(weights, biases, Activation[aliases.get(activation, activation)])


def _text(value: str | bytes) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
