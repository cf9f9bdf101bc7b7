"""Names of regions and groups that stand for all the others."""

from collections.abc import Iterable


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ALL = _words(
    "total totals totale totalt totaal all alle overall both gesamt insgesamt todos todas tous tutti ambos world "
    "global national nationwide bundesweit всего итого"
)
_BESIDE_ALL = _words("grand ages age groups sexes genders regions areas states persons people of the")


def means_all(words: Iterable[str]) -> bool:
    """Whether a name of these words, in lower case, is such as "Total" or "All regions"."""
    said = set(words) - _BESIDE_ALL
    return bool(said) and said <= _ALL
