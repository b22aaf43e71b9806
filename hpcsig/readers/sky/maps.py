"""HEALPix maps of the sky's temperature and of its spectral index."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import SkyMap
from hpcsig.errors import InputError
from hpcsig.instrument.ordering import probes, smoother_ordering
from hpcsig.instrument.sky import SKY_FREQUENCY, Sky, fill_unseen
from hpcsig.limits import check_size
from hpcsig.readers.formats.names import listed
from hpcsig.readers.formats.units import KELVIN, MEGAHERTZ, canonical
from hpcsig.readers.sky.frames import FRAMES, SYSTEM_CARDS, equatorial_axes, frame_note
from hpcsig.readers.sky.pixels import FREQUENCY_CARDS, Pixels, is_blank, open_pixels

_FINEST = 256  # nside; far finer than any beam here
_FINEST_HELD = 1024  # a finer map is averaged as it is read
_MEDIAN = 25.0  # K: of the sky at 408 MHz
_CMB = 2.725  # K
_DOUBTFUL, _WRONG, _IMPOSSIBLE = 2.5, 8, 75  # a map's median, over the sky's
_ORDERINGS = {"RING": "RING", "NESTED": "NESTED", "NEST": "NESTED"}
# For each key: its cards, what their words mean, and the key's values.
_CONVENTIONS: dict[str, tuple[tuple[str, ...], Callable[[str], str | None], str]] = {
    "ordering": (("ORDERING",), _ORDERINGS.get, "RING or NESTED"),
    "coordinates": (("COORDSYS", "SKYCOORD"), FRAMES.get, "galactic or equatorial"),
    "units": (
        ("TUNIT",),
        lambda word: None if re.search(r"\d", word) else canonical(word, KELVIN),
        "K or mK",
    ),
}


def read_sky(config: SkyMap, polarised: bool = False) -> tuple[Sky, list[str]]:
    """Read the total power of ``experiment.sky.map``, which may be `polarised`. Also warn."""
    path = Path(config.map)
    key = "experiment.sky.dataset"
    pixels = open_pixels(path, config.dataset, key)
    notes = list[str]()
    ordering, frame, unit = (
        settle(path, pixels, name, getattr(config, name), notes) for name in _CONVENTIONS
    )
    notes += _check_frequency(path, pixels.cards, config)
    if pixels.unused and config.dataset is None and not polarised:
        notes.append(
            f"{path.name} holds {listed(pixels.unused)}, which the fit does not use. The map was "
            f"taken from {pixels.name}; name it, or another, in {key}."
        )
    values = _nested(path, pixels, ordering, lambda v: v <= 0, "at or below 0 K", notes)
    values *= KELVIN[unit or "K"]
    notes += _check_brightness(path, float(np.median(values)), config)
    sky = _in_own_axes(values)
    notes += frame_note(path, sky, frame or "galactic")
    return _galactic(path, sky, frame, pixels.cards, notes), notes


def read_index_map(path: Path, config: SkyMap) -> tuple[Sky, list[str]]:
    """Read a map of the spectral index, which is returned negative, in place of the temperature.

    Also return warnings.
    """
    pixels, ordering, frame, notes = open_companion(path, config)
    values = _nested(path, pixels, ordering, lambda v: (v == 0) | (abs(v) > 99), "blank", notes)
    if values.min() < 0 < values.max() or not 1.5 < np.abs(np.median(values)) < 4:
        raise InputError(
            f"{path}: values from {values.min():.3g} to {values.max():.3g} are not the spectral "
            "index of the sky's temperature, which is near -2.5. That of flux density is 2 more."
        )
    return _galactic(path, _in_own_axes(-np.abs(values)), frame, pixels.cards, notes), notes


def open_companion(path: Path, config: SkyMap) -> tuple[Pixels, str, str | None, list[str]]:
    """Open a map that goes with the sky's. Also return its ordering and frame, and warnings.

    The keys of ``experiment.sky`` stand in for cards that its header lacks.
    """
    pixels = open_pixels(path, None, "a file of its own")
    notes = list[str]()
    ordering, frame = (
        settle(path, pixels, name, None if _card(pixels, name) else getattr(config, name), notes)
        for name in ("ordering", "coordinates")
    )
    if pixels.unused:
        notes.append(f"{path.name} holds {listed(pixels.unused)}, which the fit does not use.")
    return pixels, ordering, frame, notes


def read_values(
    path: Path, pixels: Pixels, ordering: str, frame: str | None, notes: list[str]
) -> Sky:
    """Read a map that may have any value, in Galactic directions."""
    values = _nested(path, pixels, ordering, np.isnan, "blank", notes)
    return _galactic(path, _in_own_axes(values), frame, pixels.cards, notes)


def _card(pixels: Pixels, key: str) -> tuple[str, str] | None:
    """Return the name and the text of the first card that speaks of `key`."""
    found = [(card, str(pixels.cards.get(card, "")).strip()) for card in _CONVENTIONS[key][0]]
    return next((item for item in found if item[1].lower() not in ("", "unknown")), None)


def settle(path: Path, pixels: Pixels, key: str, stated: str | None, notes: list[str]) -> Any:
    """Return a convention. The config overrides the header, with a warning."""
    cards, meaning_of, options = _CONVENTIONS[key]
    card, written = _card(pixels, key) or (cards[0], "")
    meaning = meaning_of(written.upper())
    meanings = {meaning_of(str(pixels.cards.get(name)).strip().upper()) for name in cards}
    if not stated and len(meanings - {None}) > 1:
        raise InputError(
            f"{path}: {' and '.join(cards)} disagree. Set experiment.sky.{key} to {options}."
        )
    if stated and written and stated != meaning and (meaning or key != "units"):
        notes.append(f"experiment.sky.{key} ({stated}) overrides {card} = {written} in the map.")
    if not (stated or meaning) and (written or key == "ordering"):
        found = f"{card} = '{written}' is not understood" if written else f"no {card} is given"
        raise InputError(
            f"{path}: {found}. If it is {options}, set experiment.sky.{key}; if not, convert the "
            "map."
        )
    return stated or meaning


def _check_frequency(path: Path, cards: dict[str, Any], config: SkyMap) -> list[str]:
    """Compare the header's frequency with the config's. A bare number may be in any unit."""
    for card in FREQUENCY_CARDS:
        if not (
            found := re.match(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\s*(\w*)", str(cards.get(card)), re.I)
        ):
            continue
        unit = canonical(found[2], MEGAHERTZ)
        scales = [MEGAHERTZ[unit]] if unit else MEGAHERTZ.values()
        value = float(found[1])
        if not value or any(
            math.isclose(value * s, config.frequency, rel_tol=0.01) for s in scales
        ):
            return []
        if "frequency" not in config.model_fields_set:
            raise InputError(
                f"{path} has {card} = {cards[card]}, but would be taken as the sky at "
                f"{config.frequency:g} MHz. Set experiment.sky.frequency to the map's, in MHz."
            )
        return [
            f"experiment.sky.frequency ({config.frequency:g} MHz) overrides {card} = {cards[card]} "
            "in the map."
        ]
    return []


def _check_brightness(path: Path, median: float, config: SkyMap) -> list[str]:
    expected = _MEDIAN * (config.frequency / SKY_FREQUENCY) ** -2.5
    excess = median / (expected + _CMB)
    advice = (
        f"the sky at {config.frequency:g} MHz, which has about {expected:.2g} K. Check "
        "experiment.sky.frequency and experiment.sky.units."
    )
    if excess > (_IMPOSSIBLE if "frequency" in config.model_fields_set else _WRONG):
        raise InputError(f"{path}: a median of {median:g} K is not {advice}")
    if excess > _DOUBTFUL or median < expected / _DOUBTFUL:
        return [f"{path.name} has a median of {median:.3g} K, unlike {advice}"]
    return []


def _nested(
    path: Path,
    pixels: Pixels,
    ordering: str,
    is_impossible: Callable[[Array], Array],
    impossible: str,
    notes: list[str],
) -> Array:
    """Return the map in NESTED order, with UNSEEN and `impossible` pixels filled."""
    from astropy_healpix import HEALPix

    size = pixels.size
    nside = math.isqrt(pixels.size // 12)
    if size != 12 * nside**2 or nside.bit_count() != 1:
        raise InputError(
            f"{path} has {size} values. A HEALPix map has 12 nside^2, with nside a power of 2."
        )
    stated, kind = (str(pixels.cards.get(name, "")).strip() for name in ("NSIDE", "PIXTYPE"))
    if (stated.isdigit() and int(stated) != nside) or kind.upper() not in ("", "HEALPIX"):
        raise InputError(
            f"{path} has the {size} values of a HEALPix map at nside {nside}, but NSIDE = "
            f"'{stated}' and PIXTYPE = '{kind}'. Give the whole sky, or correct those cards."
        )
    check_size(str(path), "pixels", size, 8.0 * size, "Degrade the map to nside 256.")
    merged = (nside // _FINEST) ** 2 if nside > _FINEST_HELD else 1
    total = np.zeros(size // merged)
    count = np.zeros(size // merged, dtype=np.uint16)
    probed, pairs = np.unique(probes(nside), return_inverse=True)
    samples = np.full(len(probed), np.nan)
    wrong = 0
    for numbers, values in pixels.pieces():
        is_seen = np.isfinite(values) & (values > -1e30) & ~is_blank(values, pixels.cards)
        is_good = is_seen & ~is_impossible(values)
        wrong += int(is_seen.sum() - is_good.sum())
        places = numbers[is_good]
        is_probed = np.isin(places, probed)
        samples[np.searchsorted(probed, places[is_probed])] = values[is_good][is_probed]
        if ordering == "RING":
            places = HEALPix(nside).ring_to_nested(places)
        np.add.at(total, places // merged, values[is_good])
        np.add.at(count, places // merged, np.uint16(1))
    shares = {"UNSEEN": size - int(count.sum(dtype=int)) - wrong, impossible: wrong}
    found = " and ".join(f"{n / size:.2%} of the sky is {what}" for what, n in shares.items() if n)
    if sum(shares.values()) > size / 2:
        raise InputError(
            f"{path}: {found.replace('.00%', '%')}. Use an all-sky map of total power."
        )
    if found:
        notes.append(f"In {path.name}, {found}; those pixels were filled from their neighbours.")
    if other := smoother_ordering(samples[pairs], ordering):
        notes.append(
            f"{path.name} was read as {ordering}, but is smooth only as {other}. Check its "
            "ORDERING and experiment.sky.ordering."
        )
    with np.errstate(invalid="ignore"):
        total /= count
    return fill_unseen(total)


def _in_own_axes(nested: Array) -> Sky:
    from astropy_healpix import HEALPix

    nside = min(math.isqrt(nested.size // 12), _FINEST)
    values = nested.reshape(12 * nside**2, -1).mean(axis=1)
    return Sky(np.array(HEALPix(nside, "nested").healpix_to_xyz(np.arange(values.size))).T, values)


def _galactic(
    path: Path, sky: Sky, frame: str | None, cards: dict[str, Any], notes: list[str]
) -> Sky:
    if frame == "equatorial":
        return Sky(sky.directions @ equatorial_axes(path, cards), sky.temperature)
    if frame is None and (card := next((name for name in SYSTEM_CARDS if name in cards), None)):
        raise InputError(
            f"{path} has {card} = {cards[card]}, but no COORDSYS. Set experiment.sky.coordinates "
            "to galactic or equatorial."
        )
    if frame is None:
        notes.append(f"{path.name} does not state its coordinates; they were taken as Galactic.")
    return sky
