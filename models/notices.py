"""Warnings that accompany a result."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal, get_args

from pydantic import Field, model_validator

from epifit.models.schema import Output

Severity = Literal["error", "caution", "note"]
Patch = dict[str, Any]

# A warning that gives no severity of its own, and is in neither of these, is a caution.
_ERRORS = {
    "counts_sent_as_totals",
    "totals_sent_as_counts",
    "negative_compartment",
    "nobody_infected",
    "implausible_r0",
}
_NOTES = {
    *("aicc_not_comparable", "covariate_held", "parameter_held", "parameter_unused", "series_unused"),
    *("reports_mended", "reports_pending", "weekday_pattern"),
}


class Notice(Output):
    """Something the reader of a result should know."""

    code: str = Field(description="A stable name for this kind of warning.")
    severity: Severity = Field(
        "caution", description="`error`: do not use this result. `caution`: use it with care. `note`: for the record."
    )
    subject: str | None = Field(description="The parameter or series that it is about, or the first of several.")
    subjects: list[str] = Field([], description="All that it is about.")
    message: str = Field(description="What was found, and what to do about it.")
    dates: list[str] = Field([], description="The rows that it is about, as dates or times.")
    change: float | None = Field(
        None, description="For a correction: by how much the series' total, as it is used, differs from that reported."
    )
    related: list[str] = Field([], description="The codes of other findings with the same cause, which it stands for.")
    patch: Patch | None = Field(
        None, description="Where a change of the request mends it: a JSON Merge Patch (RFC 7396) of the request."
    )

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        severity = "error" if given.get("code") in _ERRORS else "note" if given.get("code") in _NOTES else "caution"
        return {"severity": severity, "subjects": [given["subject"]] if given.get("subject") else [], **given}

    def without_patch(self) -> "Notice":
        return self.model_copy(update={"patch": None})


def arranged(notices: Iterable[Notice]) -> list[Notice]:
    """The gravest first, and those of one code as one. Faults in different series' rows have different causes."""
    groups: dict[tuple[str, str | None], list[Notice]] = {}
    for notice in notices:
        groups.setdefault((notice.code, notice.subject if notice.dates else None), []).append(notice)
    return sorted(map(merged, groups.values()), key=_rank)


def merged(notices: list[Notice]) -> Notice:
    """Under the first one's code. The sentences that several share, which are their advice, come once and last."""
    first = notices[0]
    sentences = Counter(part for notice in notices for part in re.split(r"(?<=\.) (?=\S)", notice.message))
    codes = dict.fromkeys(code for notice in notices for code in (notice.code, *notice.related))
    patch: Patch = {}
    for notice in notices:
        patch = combined(patch, notice.patch or {})
    return first.model_copy(
        update={
            "severity": min(notices, key=_rank).severity,
            "subjects": list(dict.fromkeys(subject for notice in notices for subject in notice.subjects)),
            "message": " ".join(sorted(sentences, key=lambda part: sentences[part] > 1))
            if notices[1:]
            else first.message,
            "dates": list(dict.fromkeys(date for notice in notices for date in notice.dates)),
            "change": sum(changes) if (changes := [n.change for n in notices if n.change is not None]) else None,
            "related": [code for code in codes if code != first.code],
            "patch": patch or None,
        }
    )


def combined(first: Patch, second: Patch) -> Patch:
    """One patch that does what both do."""
    both = {
        k: combined(first[k], v) for k, v in second.items() if isinstance(v, dict) and isinstance(first.get(k), dict)
    }
    return first | second | both


def patched(document: Any, patch: Any) -> Any:
    """As RFC 7396 has it."""
    if not isinstance(patch, dict):
        return patch
    own = document if isinstance(document, dict) else {}
    merged = own | {name: patched(own.get(name), value) for name, value in patch.items()}
    return {name: value for name, value in merged.items() if value is not None}


def of_a_fit(notices: Iterable[Notice], is_inline: bool, needs_its_model: bool = False) -> list[Notice]:
    """For a request that has the fit inside it. One that only names the fit's ID cannot change it."""

    def own(patch: Patch | None) -> Patch | None:
        return {"fit": patch} if patch and is_inline and not (needs_its_model and "model" in patch) else None

    return [notice.model_copy(update={"patch": own(notice.patch)}) for notice in notices]


def _rank(notice: Notice) -> int:
    return get_args(Severity).index(notice.severity)
