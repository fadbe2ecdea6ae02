"""A setting's value as a table holds it and shows it."""

import hashlib
from typing import Any

NULL = "null"
"""A setting's value of `None`. It is a value like any other; a setting without effect has no value at all."""


def is_number(value: object) -> bool:
    """Whether a setting has a place on a numeric axis."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def in_figures(value: object) -> str:
    """A value as a user would type it.

    >>> in_figures(35.0), in_figures(4e8), in_figures(True)
    ('35', '400000000', 'true')
    """
    return (
        f"{value:.12g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
    )


def precoder_name(name: str) -> str:
    """A precoder as the literature writes it, such as `LP-MMSE`."""
    return name if name == "cooperative" or "." in name else name.upper().replace("_", "-")


def cell(value: Any) -> Any:
    """A value that can be compared and shown. A long list, as of positions, is known by its length and a checksum."""
    if not isinstance(value, list | tuple):
        return NULL if value is None else value
    text = f"[{','.join(in_figures(cell(item)) for item in value)}]"
    return text if len(text) <= 40 else f"list of {len(value)} ({hashlib.sha256(text.encode()).hexdigest()[:8]})"
