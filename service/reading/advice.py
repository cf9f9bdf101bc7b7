"""Queries as refusals and notes advise them, and as they come back once pasted."""

import re
from urllib.parse import quote, unquote

_LONGEST = 300
_ROUTINE = re.compile(r"\(((encoding|separator|header|date|sheet)=\S+|(series=(\w+)=\4&?)+)\)\.$")


def query(parameter: str, *parts: str) -> str:
    """`where=Age=00%2B`: fit for a URL, and with no end that could pass for the sentence's punctuation."""
    text = quote("=".join(part[:_LONGEST] for part in parts), safe="=,/*:<>|", errors="replace")
    return f"{parameter}=" + re.sub(r"[.,:]$", lambda end: f"%{ord(end[0]):02X}", text)


def readings(text: str) -> list[str]:
    """What a name or value in a query may stand for: itself, or advice that was given with no URL to decode it."""
    return list(dict.fromkeys([text, unquote(text)]))


def is_routine(note: str) -> bool:
    """It tells of what is nearly always inferred rightly, and could hardly be wrong without a refusal."""
    return bool(_ROUTINE.search(note))
