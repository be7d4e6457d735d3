"""Text in any encoding that cyclers and spreadsheets save, as UTF-8 with plain line ends."""

import codecs
import re
from itertools import chain

from fastica.errors import InputError
from fastica.read.options import option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Almost any bytes are valid in a code page, so one is chosen by whether it yields known words.
_KNOWN_WORDS = re.compile(
    "电压|电流|时间|电池|电芯|样品|電壓|電圧|電流|電池|時間|容量|전압|전류|전지|셀|℃|[(\\[/]m?μA"
)
_CODE_PAGES = ("utf-8", "gb18030", "big5", "cp932", "cp949")
# Or else the first is chosen under which each run of characters beyond ASCII looks like its script.
_SCRIPTS = {
    "cp1252": "[\xa0-\xffŒ-ž\u2013-\u201e…‰€™]{1,2}",
    "cp1251": "[°№«»µ]*[А-ЯЁІЇЄ]*[а-яёіїє]*[«»]?",  # noqa: RUF001
    "cp932": "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]+",
    "cp949": "[가-힣]{3,}",  # fewer syllables are as likely to be Chinese
    "gb18030": "[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]+",
}
# A script fits if this share of those runs does, so that a few damaged bytes do no harm.
_MIN_SCRIPT_SHARE = 0.75
# A file with a larger share of control characters is binary. Random bytes have 11 %.
_MAX_CONTROL_SHARE = 0.07
_CONTROL = bytes(set(range(32)) - set(b"\t\n\r\f"))
_LONE_RETURN = re.compile(rb"\r(?!\n|\Z)")


def find_encoding(head: bytes) -> str:
    """Name the encoding of a file that starts with ``head``, or refuse it as binary."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    start = head[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    text = start.rstrip(b"\0") or start
    if len(text.translate(None, _CONTROL)) < (1 - _MAX_CONTROL_SHARE) * len(text):
        raise InputError("this is a binary file of an unknown format; export it as text or Parquet")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        pages = (page for page in _CODE_PAGES if _KNOWN_WORDS.search(head.decode(page, "replace")))
        return next(chain(pages, (page for page in _SCRIPTS if _fits(head, page))), "cp1252")
    return "utf-8"


def _fits(head: bytes, page: str) -> bool:
    runs = set(re.findall("[^\0-\x7f]+", head.decode(page, "replace")))
    fitting = sum(re.fullmatch(_SCRIPTS[page], run) is not None for run in runs)
    return fitting >= _MIN_SCRIPT_SHARE * len(runs)


def is_plain(text: bytes) -> bool:
    """Whether UTF-8 text needs none of the changes that `to_utf8` makes."""
    return b"\0" not in text and (b"\r" not in text or not _LONE_RETURN.search(text))


def to_utf8(data: bytes, encoding: str) -> bytes:
    """Recode text, without its byte-order mark, NUL bytes and old Mac line ends."""
    if encoding != "utf-8" or not data.isascii():
        try:
            data = data.decode(encoding, "replace").encode("utf-8", "replace")
        except UnicodeError as error:
            raise InputError(
                f"{error}; set another encoding, for example {option('encoding', 'cp1252')}"
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    return data if is_plain(data) else _LONE_RETURN.sub(b"\n", data.replace(b"\0", b""))
