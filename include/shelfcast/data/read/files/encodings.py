"""Detect a text file's encoding, and convert it to UTF-8."""

import codecs
import itertools
import re
from dataclasses import dataclass

from charset_normalizer import from_bytes

from shelfcast.core.errors import UserError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ALPHABETS = {
    "cp1252": ["àâçèéêëîïôùûœäöüßáíóúñ", "áàâãçéêíóôõúüñ", "àèéìòùóäöüß", "åäöæøéü"],
    "cp1250": ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"],
    "cp1254": ["çğıöşüâ"],
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž"],
}
_OTHER = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950", "cp874"]
_PAGES = [*_ALPHABETS, *_OTHER, "iso8859-1", "iso8859-2", "iso8859-15", "shift_jis", "gbk"]
_CHUNK = 1 << 24


@dataclass(frozen=True)
class Guess:
    encoding: str
    cells: int  # the number of distinct cells that the guess affects
    letters: str  # the non-ASCII letters, sorted so that they cannot reveal a person's name


def to_utf8(name: str, content: bytes, encoding: str | None) -> tuple[bytes, Guess | None]:
    """Return the content as UTF-8, and a `Guess` if the encoding had to be guessed.

    A byte-order mark takes precedence over `encoding`. So does valid UTF-8 over a code page: text is hardly
    ever that by chance, and an export that moves to UTF-8 would otherwise rename every accented key.
    """
    guess = None
    encoding = next((known for mark, known in _MARKS.items() if content.startswith(mark)), encoding)
    head = content[:4096]
    if encoding is None and head.count(0) > len(head) / 8:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None or encoding == "utf-8" or (encoding in _PAGES and not content.isascii()):
        if _first_flaw(content) is None:
            return content.removeprefix(codecs.BOM_UTF8), None
        if encoding is None and not _partly_utf8(content):
            guess = _guess(name, content)
            encoding = guess.encoding
    try:
        return content.decode(encoding or "utf-8").removeprefix("\ufeff").encode(), guess
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise UserError(
            f"{name}, line {line}, is not valid {encoding or 'utf-8'}. Save the whole file in one encoding, "
            "or name the right one with `encoding` beside its path."
        ) from None


def other_readings(value: str, guessed: str) -> dict[str, str]:
    """What the text would be under each of the other code pages."""
    spelt = value.encode(guessed, "replace")
    return {other: page for page in reversed(_PAGES) if (other := spelt.decode(page, "replace")) != value}


def _first_flaw(content: bytes) -> int | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    for start in range(0, len(content), _CHUNK):
        try:
            decoder.decode(content[start : start + _CHUNK], final=start + _CHUNK >= len(content))
        except UnicodeDecodeError as error:
            return start + error.start
    return None


def _accented_cells(content: bytes) -> dict[bytes, int]:
    """Distinct cells with a byte outside ASCII, and where each first stands."""
    cells: dict[bytes, int] = {}
    for byte in itertools.islice(re.finditer(rb'[\x80-\xff][^\r\n,;\t"]*', content), 50_000):
        before = re.split(rb'[\r\n,;\t"]', content[max(byte.start() - 40, 0) : byte.start()])[-1]
        cells.setdefault(before + byte[0], byte.start())
    return cells


def _partly_utf8(content: bytes) -> bool:
    """Whether the file mixes UTF-8 with another encoding, as when two files were concatenated.

    Decoding it with one code page would silently garble the UTF-8 part.
    """
    cells = _accented_cells(content)
    return sum(_first_flaw(cell) is None for cell in cells) >= len(cells) / 3


def _guess(name: str, content: bytes) -> Guess:
    cells = _accented_cells(content)
    sample = b" ".join(cells)
    # In Latin scripts, accented letters appear among ASCII ones. Shift JIS also alternates high and ASCII
    # bytes, so it needs a test of its own.
    words = b"".join(word for word in sample.split() if not word.isascii())
    mostly_plain = len(re.findall(rb"[A-Za-z]", words)) > len(re.findall(rb"[\x80-\xff]", words))
    latin = mostly_plain or not re.search(rb"[\x80-\xff]{2}|(?:[\x81-\x9f][\x40-\x7e]){2}", words)
    encoding = _latin_code_page(sample) if latin else _other_code_page(sample)
    if encoding is None:
        raise UserError(
            f"{name} is not UTF-8, and its encoding cannot be told. Set `encoding` beside its path."
        )
    letters = sorted({letter for letter in sample.decode(encoding, "replace") if not letter.isascii()})
    return Guess(encoding, len(cells), "".join(letters[:30]))


def _latin_code_page(sample: bytes) -> str:
    """Return the first Latin code page in which all the accented letters belong to one language.

    The default is cp1252. A general detector cannot tell these pages apart from the few accents in a list of
    names.
    """
    in_words = re.findall(rb"(?<=[A-Za-z])[\x80-\xff]+|[\x80-\xff]+(?=[A-Za-z])", sample)
    accents = bytes(set(b"".join(in_words)) - {0xA0})
    for page, alphabets in _ALPHABETS.items():
        letters = set(accents.decode(page, "replace").lower()) - set("’®™°–\u0307i")
        if any(letters <= set(alphabet) for alphabet in alphabets):
            return page
    return "cp1252"


def _other_code_page(sample: bytes) -> str | None:
    best = from_bytes((sample + b" ") * (1 + 200 // len(sample)), cp_isolation=_OTHER, threshold=1).best()
    return best.encoding if best else None
