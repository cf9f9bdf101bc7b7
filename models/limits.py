"""The sizes beyond which a problem is refused. A process sets them once, as it starts."""

import sys
from dataclasses import dataclass, fields

from pydantic import AfterValidator, BeforeValidator

from epifit.models.schema import refusal


@dataclass
class Limits:
    rows: int = 20_000
    span: int = 100_000
    compartments: int = 64
    groups: int = 200
    horizon: int = 3_650
    evaluations: int = 100_000_000
    solver_steps: int = 4_000_000
    draws: int = 100_000
    particles: int = 1_000_000
    runs: int = 1_000_000

    def named(self, limit: str) -> str:
        return f"{getattr(self, limit):,} (EPIFIT_MAX_{limit.upper()})"

    def lift(self) -> None:
        """For work that has been accepted, and must not be refused because a limit was lowered since."""
        for field in fields(self):
            setattr(self, field.name, sys.maxsize)


LIMITS = Limits()


def length_within(limit: str) -> BeforeValidator:
    def check(given: object) -> object:
        if isinstance(given, list | dict) and len(given) > getattr(LIMITS, limit):
            raise refusal(
                "too_long", f"There are {len(given):,} {limit}, and the limit is {LIMITS.named(limit)}. Send fewer."
            )
        return given

    return BeforeValidator(check)


def value_within(limit: str) -> AfterValidator:
    def check(given: int) -> int:
        if given > getattr(LIMITS, limit):
            raise refusal("out_of_range", f"The limit is {LIMITS.named(limit)}. Use a number no higher.")
        return given

    return AfterValidator(check)
