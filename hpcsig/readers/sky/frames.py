"""The frame of a map, and the rotation from it to Galactic coordinates."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.instrument.sky import Sky, averaged

SYSTEM_CARDS = ("RADESYS", "RADECSYS")
_SYSTEMS = {
    "ICRS": "ICRS",
    **dict.fromkeys(("FK5", "J2000"), "FK5"),
    **dict.fromkeys(("FK4", "FK4-NO-E", "B1950"), "FK4"),
}
FRAMES = {
    **dict.fromkeys(("G", "GAL", "GALACTIC"), "galactic"),
    **dict.fromkeys(("C", "Q", "CELESTIAL", "EQUATORIAL", *_SYSTEMS), "equatorial"),
}
_FIRST_FK5 = 1984  # by the FITS standard, an earlier equinox with no RADESYS means FK4
_PLANE = 0.17  # the sine of the Galactic latitude within which the sky is bright
_BRIGHTER = 1.3  # Haslam's plane is twice as bright in the right frame as in the wrong one


def equatorial_axes(path: Path, cards: dict[str, Any]) -> Array:
    """Return the x, y and z of the equatorial frame that `cards` state, in Galactic terms."""
    from astropy.coordinates import FK5, ICRS, FK4NoETerms, SkyCoord

    words = {
        n: str(cards.get(n, "")).strip().upper() for n in (*SYSTEM_CARDS, "COORDSYS", "SKYCOORD")
    }
    stated = {
        _SYSTEMS.get(w, w) for n, w in words.items() if w in _SYSTEMS or (w and n in SYSTEM_CARDS)
    }
    # EPOCH is the older name of EQUINOX. Beside it, it is the date of the observation.
    card = "EQUINOX" if "EQUINOX" in cards else "EPOCH"
    equinox = re.fullmatch(r"[BJ]?([12]\d{3}(?:\.\d*)?)|", str(cards.get(card, "")).strip().upper())
    if stated == {"ICRS", "FK5"}:  # as in J2000 and ICRS, which differ by milliarcseconds
        stated = {"ICRS"}
    if equinox is None or len(stated) > 1 or stated - set(_SYSTEMS):
        found = ", ".join(f"{name} = {cards[name]}" for name in (*words, card) if name in cards)
        raise InputError(
            f"{path}: the frame is not clear from {found}. Set RADESYS to ICRS, FK5 or FK4, and "
            "EQUINOX to a year."
        )
    year = float(equinox[1] or (1950 if stated == {"FK4"} else 2000))
    system = stated.pop() if stated else "FK4" if year < _FIRST_FK5 else "FK5"
    if system == "FK4":
        frame = FK4NoETerms(equinox=f"B{year}")
    else:
        frame = ICRS() if system == "ICRS" or year == 2000 else FK5(equinox=f"J{year}")
    axes = SkyCoord(ra=[0, 90, 0], dec=[0, 0, 90], unit="deg", frame=frame)
    return np.array(axes.galactic.cartesian.xyz.value.T)


def frame_note(path: Path, own: Sky, frame: str) -> list[str]:
    """Warn if the Galactic plane lies where the other frame would put it.

    `own` is the map in its own axes.
    """
    sky = averaged(own, 12 * 16**2)
    poles = {"galactic": [0, 0, 1], "equatorial": [-0.8677, -0.1981, 0.4560]}  # the Galaxy's
    planes = {name: np.abs(sky.directions @ pole) < _PLANE for name, pole in poles.items()}
    means = {
        name: np.log(sky.temperature[plane]).mean() for name, plane in planes.items() if plane.any()
    }
    best = max(means, key=lambda name: means[name])
    if means[best] - means.get(frame, np.inf) < np.log(_BRIGHTER):
        return []
    return [
        f"{path.name} was read as {frame}, but its Galactic plane lies as in {best} coordinates. "
        "Check experiment.sky.coordinates."
    ]
