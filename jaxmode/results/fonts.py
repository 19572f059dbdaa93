"""Fonts for names in scripts that Matplotlib's own font lacks, such as Chinese."""

import contextlib
import functools
from typing import Any


def add_fallbacks(figure: Any) -> None:
    """Let each text fall back on installed fonts that have the characters that its own lacks."""
    from matplotlib import font_manager, text

    for item in figure.findobj(text.Text):
        if not item.get_text().isascii():
            path = font_manager.findfont(item.get_fontproperties())
            families = (_family_with(character) for character in _lacking(path, item.get_text()))
            if found := list(dict.fromkeys(filter(None, families))):
                item.set_fontfamily([*item.get_fontfamily(), *found])


def _lacking(path: str, characters: str) -> list[str]:
    from matplotlib import font_manager

    font = font_manager.get_font(path)
    return [own for own in characters if own.isprintable() and not font.get_char_index(ord(own))]


@functools.cache
def _installed() -> list[str]:
    """Return the system's fonts, upright sans-serif ones first. Matplotlib's list may be older."""
    from matplotlib import font_manager

    def rank(path: str) -> tuple:
        return "sans" not in path.lower(), "regular" not in path.lower(), path

    return sorted(font_manager.findSystemFonts(), key=rank)


@functools.cache
def _family_with(character: str) -> str | None:
    from matplotlib import font_manager

    for path in _installed():
        with contextlib.suppress(OSError, RuntimeError):  # It may be a font of bitmaps.
            if not _lacking(path, character):
                if all(entry.fname != path for entry in font_manager.fontManager.ttflist):
                    font_manager.fontManager.addfont(path)
                return font_manager.get_font(path).family_name
    return None
