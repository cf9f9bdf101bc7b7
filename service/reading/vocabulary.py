"""The words that agencies head their columns with."""

import html
import re
import unicodedata
from functools import lru_cache

from epifit.models.data.periods import TimeUnit

# Control characters other than white space, the soft hyphen, and marks of joining and direction.
_INVISIBLE = re.compile(r"[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\xad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
# Tags, footnote marks in brackets, and a terminal's colours.
_MARKUP = re.compile(r"</?[A-Za-z][^<>]*>|\x1b\[[\d;]*m|\[\w{1,3}\]")


def key(text: str) -> str:
    """Text as it is compared: whatever its case, spacing and invisible characters."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).casefold().split())


def words(name: str) -> list[str]:
    """The words of `dateRep`, `date_rep` or `Date Rep`, without accents."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    plain = "".join(c for c in unicodedata.normalize("NFD", key(spaced)) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+|%", plain)


def bare(text: str) -> str:
    """Only the letters and digits outside any markup. Names that share these may be one name."""
    return "".join(words(_MARKUP.sub("", html.unescape(text[:200]))))


def word_set(text: str) -> frozenset[str]:
    return frozenset(words(text))


DATE = word_set(
    "date dates daterep datum data fecha дата dato datetime timestamp meldedatum statistikdatum tarih 日付 日期"
)
DAY = word_set("day days time t tag jour dia giorno день сутки")
WEEK = word_set("week weeks wk epiweek woche wochen kw meldewoche semaine semana settimana vecka uke viikko неделя")
YEAR = word_set("year years yr epiyear jahr meldejahr année año anno jaar år год")
MONTH = word_set("month months monat maand mois mes mese месяц")
UNITS: dict[TimeUnit, frozenset[str]] = {"day": DAY - {"time", "t"}, "week": WEEK, "month": MONTH, "year": YEAR}
TIME = DATE | DAY | WEEK | YEAR
PERIOD = word_set("period pe periode periodo zeitraum период")
START = word_set(
    "start starts starting begin begins beginning commencing from beginn anfang von début inicio ini inizio desde "
    "начало начала"
)
END = word_set("end ends ending ended to until ende bis fin fim fine hasta конец конца окончания")
# The dates of an event, of its report, and of a version of the whole table.
ONSET = word_set("onset symptom symptoms erkrankung erkrankungs sintomas symptômes sintomi sin reference ref event")
EVENT = ONSET | word_set(
    "specimen sample sampling sampled collection collected swab test admission admitted hospitalisation "
    "hospitalization hospitalised hospitalized death died diagnosis diagnosed episode occurrence infection "
    "diagnose sterbe óbito coleta prélèvement"
)
REPORT = word_set(
    "report reported reporting rep notification notified notific notificación notificação melde meldung bericht "
    "berichts received registration registered registro entry entered digita déclaration"
)
CONFIRMATION = word_set("confirmation confirm confirmed result")
SNAPSHOT = word_set("asof version vintage snapshot issue datenstand")
VERSION = SNAPSHOT | word_set("issued release publication publish published versão")
UPDATE = word_set("update updated modified created extracted extraction")
REGION = word_set(
    "region country countries state province county location city district area territory prname jurisdiction "
    "regione provincia land bundesland pays país регион страна область город geography ou orgunit municipio landkreis"
)
FILLER = word_set("number num no of count counts reported anzahl antal dimessi de за число")
_OF_TIME = word_set(
    "mmwr iso epi epidemiological epidemiologic epidemiológica calendar kalender melde report reporting current nr "
    "decimal the"
)
_POPULATION = word_set("population pop popdata einwohner población popolazione население")
_PIECES = (
    (TIME | MONTH | PERIOD | START | END | EVENT | REPORT | VERSION | UPDATE | REGION | FILLER | _OF_TIME)
    | word_set("name code last target value element")
) - word_set("t to pe ou de ini fin sin mes ano dia ar")


def key_words(name: str, pieces: frozenset[str]) -> list[str]:
    """The words of a name, with those such as `weekofyear` that are glued from known `pieces` taken apart."""
    return [piece for word in words(name) for piece in _unglued(word, pieces) or [word]]


@lru_cache(maxsize=4096)
def _unglued(word: str, pieces: frozenset[str]) -> tuple[str, ...]:
    """The word in as many pieces as it can be cut into, or none."""
    cuts: dict[int, tuple[str, ...]] = {0: ()}
    for end in range(1, len(word) + 1 if len(word) <= 40 else 0):
        if ways := [(*before, word[start:end]) for start, before in cuts.items() if word[start:end] in pieces]:
            cuts[end] = max(ways, key=len)
    return cuts.get(len(word), ())


def terms(name: str) -> list[str]:
    said = key_words(name, _PIECES)
    return " ".join(said).replace("as of", "asof").split() if "as" in said else said


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint([*words(name), *terms(name)])


def is_only(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether a name is one of these words, give or take words such as `number` and `epi`."""
    said = set(words(name)) - FILLER - {"mmwr", "iso", "epi", "epidemiological", "calendar"}
    return bool(said) and said <= vocabulary


def unit_named(name: str) -> str | None:
    """`week` for the likes of `weekofyear` and `Kalenderwoche`: the shortest unit, if the name says nothing else."""
    said = set(terms(name)) - FILLER - _OF_TIME
    named = [unit for unit, spellings in UNITS.items() if said & spellings]
    if not named or said.difference(*UNITS.values()) or named[:2] == ["day", "week"]:
        return None
    return named[0]


def is_population(name: str) -> bool:
    said = {word for word in words(name) if not re.fullmatch(r"\d{4}|data|total", word)}
    return len(said) == 1 and said <= _POPULATION
