"""The manual's code, and the output that it shows."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"


def examples_of(page):
    """Each block of code's language and text, and the `text` block that directly follows it."""
    return re.findall(r"```(sh|python|r)\n(.*?)```\n(?:\n```text\n(.*?)```)?", page.read_text(), re.DOTALL)


def unseen(shown, output, tolerance):
    """The paragraphs of `shown` that the output lacks. Spaces may differ, and numbers by that share."""
    return [part for part in shown.split("\n\n") if part.strip() and not _is_in(part, output, tolerance)]


def _is_in(part, output, tolerance):
    pattern, wanted = r"\s+".join(map(_pattern, part.split())), _values(re.findall(_NUMBER, part))
    every = re.finditer(rf"(?<![\d.,])(?={pattern})", output)
    return any(_values(found.groups()) == pytest.approx(wanted, rel=tolerance) for found in every)


def _pattern(word):
    return "─+" if "─" in word else f"({_NUMBER})".join(map(re.escape, re.split(_NUMBER, word)))


def _values(texts):
    return [float(text.replace(",", "")) for text in texts]
