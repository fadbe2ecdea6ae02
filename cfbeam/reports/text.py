"""A user's text on its way into matplotlib and LaTeX. It may hold a formula in dollar signs, and never a command."""

import re
import unicodedata
from functools import cache

from matplotlib import font_manager
from matplotlib.mathtext import MathTextParser

GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.capitalize() if letter.isupper() else name.lower()}$"


# fmt: off
LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"}, **{letter: _greek(letter) for letter in GREEK},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "±": r"$\pm$", "µ": r"$\mu$",
    "−": "$-$", "≤": r"$\leq$", "≥": r"$\geq$", "∞": r"$\infty$", "–": "--", "—": "---", "…": r"\dots{}",
    "’": "'", "‘": "`", "“": "``", "”": "''", '"': "''",
}
# fmt: on


@cache
def _is_mathematics(formula: str) -> bool:
    """Whether matplotlib can set it. It knows symbols alone, and none of the commands that read or write a file."""
    if re.search(r"(?<!\\)[%#&]|\^\^|\\\\|[^ -~]", formula):
        return False
    try:
        MathTextParser("path").parse(formula)
    except (ValueError, RecursionError):
        return False
    return True


def _pieces(text: str) -> list[tuple[str, bool]]:
    """The text's pieces, each with whether it is a formula. Whatever cannot be printed becomes a space."""
    text = "".join(" " if unicodedata.category(sign).startswith(("C", "Z")) else sign for sign in text)
    pieces = re.split(r"(\$[^$]+\$)", text)
    return [(piece, index % 2 == 1 and _is_mathematics(piece)) for index, piece in enumerate(pieces)]


def for_matplotlib(text: str, notes: list[str]) -> str:
    r"""A label that matplotlib can set. A formula that it cannot is shown as typed, and `notes` gains a line.

    >>> print(for_matplotlib(r"$\nu$ = 1, for 5 $", []))
    $\nu$ = 1, for 5 \$
    """
    pieces = _pieces(text)
    for formula, valid in pieces[1::2]:
        notes += [f"matplotlib cannot set {formula} without LaTeX, so it is shown as typed; simplify it"] * (not valid)
    return "".join(piece if formula else piece.replace("$", r"\$") for piece, formula in pieces)


def for_latex(text: str) -> str:
    r"""Text that LaTeX prints as it reads.

    >>> print(for_latex(r"-9.5% of a_b, $\nu$, $\input{a}$"))
    $-9.5$\% of a\_b, $\nu$, \$\textbackslash{}input\{a\}\$
    """
    table, negative = str.maketrans(LATEX), re.compile(r"(?<!\S)-\d+(\.\d+)?")
    pieces = _pieces(text)
    return "".join(piece if formula else negative.sub(r"$\g<0>$", piece.translate(table)) for piece, formula in pieces)


def missing_glyphs(text: str) -> str:
    """The characters that none of matplotlib's current fonts has."""
    families = font_manager.FontProperties().get_family()
    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[name]))) for name in families
    ]
    return " ".join(sign for sign in dict.fromkeys(text) if not any(font.get_char_index(ord(sign)) for font in fonts))
