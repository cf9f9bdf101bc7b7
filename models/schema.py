"""The base of every input and output schema, and the field types they share."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Strict,
    StringConstraints,
    Tag,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from models.errors import quoted, suggestion

# Far beyond any population, and small enough that squares and their sums stay finite.
LARGEST_NUMBER = 1e15

# A field with bounds of its own is `Finite`: pydantic would let those of `Number` override them.
Finite = Annotated[float, Strict(), Field(allow_inf_nan=False)]
Number = Annotated[Finite, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Whole = Annotated[int, Strict()]
Flag = Annotated[bool, Strict()]
Identifier = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]*$", max_length=40)]
Prose = Annotated[str, StringConstraints(max_length=1000)]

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


class Input(BaseModel):
    """Part of a request: immutable, and refusing names that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for name in given:
                if name not in known:
                    detail = f"There is no field {quoted(name)}. {suggestion(name, known)}"
                    raise refusal("unknown_field", detail, name)
        return given

    @field_validator("*", mode="before")
    @classmethod
    def _accept_whole_floats(cls, given: Any) -> Any:
        """Many clients have one type of number, and write 28 as 28.0."""
        return int(given) if isinstance(given, float) and given.is_integer() and abs(given) < 2**53 else given


class Output(BaseModel):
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


Setting = Annotated[Annotated[Number, tag("number")] | Annotated[Range, tag("object")], chosen_by(number_or_object)]
