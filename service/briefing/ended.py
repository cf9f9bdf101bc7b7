"""A job that has succeeded, as plain JSON, so that an earlier version's will do."""

import json
from dataclasses import dataclass, replace
from typing import Any, Self

from epifit.models.analyses.titles import title_of
from epifit.models.errors import InputError, suggestion


@dataclass(frozen=True)
class Ended:
    """Where its request builds on a fit, it holds that fit's request."""

    kind: str
    request: Any
    result: Any
    region: str | None = None

    @classmethod
    def stored(cls, kind: str, requests: tuple[bytes, bytes | None], result: bytes) -> Self:
        """`requests` has the job's own, and that of the fit on which it builds."""
        request = json.loads(requests[0]) | ({"fit": json.loads(requests[1])} if requests[1] else {})
        return cls(kind, request, json.loads(result))

    @property
    def title(self) -> str | None:
        return self.region or title_of(self.request)

    @property
    def fit_request(self) -> Any:
        """The part of the request that has the data and the model."""
        own = self.request.get("fit", self.request)
        return own if isinstance(own, dict) else {}

    @property
    def fit(self) -> Any:
        """The result of a fit, or the one behind a forecast; otherwise empty."""
        return self.result if self.kind == "fit" else self.result["fit"] if self.kind == "forecast" else {}

    @property
    def regions(self) -> dict[str, Any]:
        return dict(self.result.get("regions") or {}) if self.fit else {}

    def of_region(self, name: str) -> Self:
        if "error" in self.regions.get(name, {"error": None}):
            known = (region for region, own in self.regions.items() if "error" not in own)
            raise InputError(
                ("?region",), "unknown_region", f"The result has no such region. {suggestion(name, known)}"
            )
        whole = self.fit_request
        own = whole | whole["regions"][name] | {"regions": None}
        request = own if self.kind == "fit" else self.request | {"fit": own}
        return replace(self, request=request, result=self.result["regions"][name], region=name)
