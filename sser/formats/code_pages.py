"""Text that Windows saved in the computer's own code page, without saying which."""

import codecs
import re

from sser.files import PathLike, decode_text


def decode_guessing(content: bytes, path: PathLike) -> str:
    """As `decode_text`, but also Cyrillic, Korean, Chinese and Japanese code pages."""
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        if b"\0" not in content and not content.startswith(codecs.BOM_UTF8):
            content = content.decode(_code_page(content), errors="replace").encode()
    return decode_text(content, path)


_COMMON_LETTERS = {  # the bytes of each script's everyday letters
    "cp949": re.compile(rb"[\xb0-\xc8][\xa1-\xfe]"),
    "gbk": re.compile(rb"[\xb0-\xd7][\xa1-\xfe]"),
    "cp932": re.compile(rb"[\x82\x83\x88-\x98][\x40-\xfc]"),
}


def _code_page(content: bytes) -> str:
    """Western accents stand alone among ASCII letters; other scripts come in runs."""
    runs = re.findall(rb"[\x80-\xff]+", content)
    in_runs = sum(len(run) for run in runs if len(run) >= 3)
    if in_runs < 0.4 * sum(map(len, runs)):
        return "cp1252"
    for page, common in _COMMON_LETTERS.items():
        try:
            letters = [letter for letter in content.decode(page) if not letter.isascii()]
        except UnicodeDecodeError:
            continue
        if sum(bool(common.fullmatch(letter.encode(page))) for letter in letters) >= 0.85 * len(letters):
            return page
    return "cp1251"
