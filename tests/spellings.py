"""The ways in which people save a text file."""

import codecs

ENCODINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "Windows code page": lambda text: ("# 20 °C, µ – café\n" + text).encode("cp1252"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n  \n")).encode(),
    "comments": lambda text: ("# a, b; c\n" + text.replace("\n", "  # 1, 2\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "typographic minus": lambda text: text.replace("-", "−").encode(),
}
