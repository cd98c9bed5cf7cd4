"""Text helpers: normalising, escaping for a log or a page, and formatting numbers."""

import unicodedata


def unaccented(text: str) -> str:
    return "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))


def plain(text: str, most: int = 199) -> str:
    """Line breaks, terminal escapes and all else that does not print are spelled out, as in `\\x1b`."""
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[: most + 1])
    return shown if len(shown) <= most else shown[: most - 1] + "…"


def ended(text: object) -> str:
    """With a full stop, unless it brings its own end."""
    words = str(text).rstrip()
    return words if words.endswith((".", "?", "!", "…")) else f"{words}."


def significant(number: float, digits: int) -> str:
    """1210, where the format .3g alone gives 1.21e+03."""
    return f"{float(f'{number:.{digits}g}'):.12g}"
