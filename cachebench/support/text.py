"""Users' keys and file names, made safe to show."""


def printable(text: str, limit: int | None = None) -> str:
    """`text` with control and invisible characters spelled out, cut to `limit` characters."""
    if not text.isprintable():
        text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return text if limit is None or len(text) <= limit else text[: limit - 1] + "…"
