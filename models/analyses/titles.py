"""What a job is called."""

import re
from typing import Any

from pydantic import BaseModel

_LONGEST = 200


def title_of(request: Any) -> str | None:
    """Its own title, or its fit's, or else the place of its data. The request is typed, or plain JSON."""
    own = dict(request) if isinstance(request, BaseModel | dict) else {}
    if own.get("title") or not own:
        return own.get("title")
    if regions := own.get("regions"):
        return (f"{len(regions):,} regions" if len(regions) > 3 else ", ".join(regions))[:_LONGEST]
    # As stored data name their region.
    place = re.fullmatch(
        r"(?s)(.+), in (dataset \w+|version \d+ of \S+)", dict(own.get("data") or {}).get("source") or ""
    )
    return place[1][:_LONGEST] if place else title_of(own.get("fit"))
