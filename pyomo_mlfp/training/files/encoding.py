"""The encoding of a text file.

Numbers look the same in every code page, so only the headings matter: the right code page is one
in which the wanted ones appear.
"""

import codecs
from collections.abc import Iterable

from pyomo_mlfp.training.files.header import folded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "cp437", "cp866", "mac_roman"),
)
_SAMPLE_BYTES = 2**18


def detect_encoding(head: bytes, headings: Iterable[str]) -> str:
    """The encoding of a file that starts with `head` and should hold the `headings`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:_SAMPLE_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _code_page(head, [folded(heading) for heading in headings])
    return "utf-8"


def _code_page(head: bytes, wanted: list[str]) -> str:
    if not wanted:
        return "utf-8"
    for encoding in (_CODE_PAGES[0], "utf-8", *_CODE_PAGES[1:]):
        text = folded(head.decode(encoding, errors="replace"))
        if all(heading in text for heading in wanted):
            return encoding
    # A column is missing, and the message should spell the others right.
    from charset_normalizer import from_bytes

    guess = from_bytes(head, cp_isolation=list(_CODE_PAGES)).best()
    western = guess is None or sum(byte > 127 for byte in head) < 30
    return _CODE_PAGES[0] if western or guess is None else guess.encoding
