"""Tables as HTML. Every value is escaped, since names come from users' files."""

from collections.abc import Iterable
from html import escape


class Markup(str):
    """HTML that is already safe."""


def text(value: object) -> str:
    """Return a value as HTML."""
    if isinstance(value, Markup):
        return value
    if isinstance(value, float):
        return f"{value:.5g}"
    return "" if value is None else escape(str(value))


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> Markup:
    """Return a table."""
    head = "".join(f'<th scope="col">{text(name)}</th>' for name in header)
    lines = ("".join(f"<td>{text(value)}</td>" for value in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return Markup(f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>")
