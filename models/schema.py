"""The base of every input and output schema, and the field types they share."""

import datetime as dt
import re
from collections.abc import Callable
from types import UnionType
from typing import Annotated, Any, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetCoreSchemaHandler,
    Strict,
    StringConstraints,
    Tag,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from epifit.models.errors import quoted, suggestion

# Far beyond any population, and small enough that squares and their sums stay finite.
LARGEST_NUMBER = 1e15

# A field with bounds of its own is `Finite`: pydantic would let those of `Number` override them.
Finite = Annotated[float, Strict(), Field(allow_inf_nan=False)]
Number = Annotated[Finite, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Population = Annotated[Finite, Field(gt=0, le=LARGEST_NUMBER)]
Whole = Annotated[int, Strict()]
Flag = Annotated[bool, Strict()]
Identifier = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]*$", max_length=100)]
Prose = Annotated[str, StringConstraints(max_length=1000)]

_PARTS = {"draws": "posterior", **dict.fromkeys(("runs", "particles", "step"), "stochastic")}

# Leaves the calendar room for any horizon.
_LATEST_YEAR = 9000

# Pydantic writes a union's tag into an error's location; this mark tells it from a field's name.
TAG_MARK = "\0"


def tag(name: str) -> Tag:
    return Tag(TAG_MARK + name)


def chosen_by(choose: Callable[[Any], str]) -> Discriminator:
    """Validate a union against one member only, so that errors speak of what the user meant."""

    def form(value: Any) -> str:
        return TAG_MARK + choose(value)

    return Discriminator(form)


def refusal(code: str, detail: str, *location: str | int) -> ValidationError:
    """An error for a validator to raise, about the field at `location` within what it validates."""
    error = PydanticCustomError(code, "{detail}", {"detail": detail})
    details = InitErrorDetails(type=error, loc=location, input=None)
    return ValidationError.from_exception_data("request", [details])


def by_name(union: Any, key: str) -> dict[str, Any]:
    """The members of a union of schemas, by the default of their field `key`."""
    return {kind.model_fields[key].default: kind for kind in get_args(union)}


def one_of(union: Any, key: str, noun: str, default: str | None = None) -> BeforeValidator:
    """Validate against the named member alone, so that errors speak of its fields. A name alone will do."""
    kinds = by_name(union, key)

    def choose(given: Any) -> Any:
        if isinstance(given, BaseModel):
            return given
        location: tuple[str, ...] = (key,)
        if isinstance(given, str):
            given, location = {key: given}, ()
        if not isinstance(given, dict):
            raise refusal("wrong_type", f'Send a name, or an object such as {{"{key}": "{next(iter(kinds))}"}}.')
        name = given.get(key, default)
        if name is None:
            raise refusal("missing", f"Name the {noun}. {suggestion('', kinds)}", key)
        if str(name) not in kinds:
            detail = f"There is no {noun} {quoted(str(name))}. {suggestion(str(name), kinds)}"
            raise refusal(f"unknown_{noun}", detail, *location)
        return kinds[name].model_validate(given)

    return BeforeValidator(choose)


def _calendar_date(given: Any) -> dt.date:
    text = str(given).strip()
    if not re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ]00:00(:00(\.0+)?)?Z?)?", text):
        raise refusal("invalid_date", f"{quoted(text)} is not an ISO date. Write it as YYYY-MM-DD.")
    try:
        date = dt.date.fromisoformat(text[:10])
    except ValueError as error:
        raise refusal("invalid_date", f"There is no date {text}: {error}. Write it as YYYY-MM-DD.") from None
    if date.year > _LATEST_YEAR:
        raise refusal("invalid_date", f"Use a date no later than the year {_LATEST_YEAR}.")
    return date


Date = Annotated[dt.date, BeforeValidator(_calendar_date)]


class _Schema(BaseModel):
    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> Any:
        """A list or a mapping stops at its first error. Millions of them would take minutes and gigabytes."""
        pending, seen = [schema := handler(source)], set()
        while pending:
            part: Any = pending.pop()
            if isinstance(part, dict | list | tuple) and id(part) not in seen:
                seen.add(id(part))
                if isinstance(part, dict) and part.get("type") in ("list", "dict"):
                    part["fail_fast"] = True
                pending += part.values() if isinstance(part, dict) else part
        return schema


class Input(_Schema):
    """Part of a request: immutable, and refusing names that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, serialize_by_alias=True)

    def stored(self) -> str:
        return self.model_dump_json(exclude_none=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for name in given:
                if name not in known:
                    detail = f"There is no field {quoted(name)}. {suggestion(name, known)}"
                    if name in ("generation_time", "serial_interval") and "disease" in known:
                        detail = 'Give it as `"disease": {"generation_time": {"mean": DAYS, "sd": DAYS}}`.'
                    if name == "scale" and "rate" in known:
                        detail = "Give `rate`, which is one over the scale."
                    if (part := _PARTS.get(name)) in known:
                        detail = f'Give it within `{part}`, as in `"{part}": {{"{name}": ...}}`.'
                    raise refusal("unknown_field", detail, name)
        return given

    @field_validator("*", mode="before")
    @classmethod
    def _accept_whole_floats(cls, given: Any) -> Any:
        """Many clients have one type of number, and write 28 as 28.0."""
        return int(given) if isinstance(given, float) and given.is_integer() and abs(given) < 2**53 else given


class Output(_Schema):
    """Part of a result. Building one from NaN or infinity is an error."""

    model_config = ConfigDict(allow_inf_nan=False, json_schema_serialization_defaults_required=True)


class Range(Input):
    """Bounds within which a value is fitted."""

    min: Number = Field(description="The lowest value allowed.")
    max: Number = Field(description="The highest value allowed.")

    @model_validator(mode="after")
    def _refuse_reversed_bounds(self) -> Self:
        if self.min > self.max:
            raise refusal("reversed_bounds", f"min ({self.min:g}) is above max ({self.max:g}). Swap them.")
        return self


def number_or_object(value: Any) -> str:
    return "object" if isinstance(value, dict | BaseModel) else "number"


def number_or_list(value: Any) -> str:
    return "list" if isinstance(value, list) else "number"


def listed_if(lone: type | UnionType) -> BeforeValidator:
    """Take one entry of this JSON type for a list of one."""
    return BeforeValidator(lambda given: [given] if isinstance(given, lone) else given)


Setting = Annotated[Annotated[Number, tag("number")] | Annotated[Range, tag("object")], chosen_by(number_or_object)]


def _form_of_a_value(value: Any) -> str:
    return "formula" if isinstance(value, str) else number_or_object(value)


SettingOrFormula = Annotated[
    Annotated[Number, tag("number")] | Annotated[Range, tag("object")] | Annotated[str, tag("formula")],
    chosen_by(_form_of_a_value),
]


Moment = Annotated[
    Annotated[Number, tag("number")] | Annotated[Date, tag("date")],
    chosen_by(lambda given: "date" if isinstance(given, str | dt.date) else "number"),
]


class Titled(Input):
    """A request that can be posted."""

    title: Annotated[str, StringConstraints(max_length=200)] | None = Field(
        None, description="What to call it in the list of jobs, on the page and in its report."
    )
