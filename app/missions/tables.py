"""The shape of a pack's tables. Those of processors and rules are in `processors`."""

import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from auxstage.missions.reading import Place
from auxstage.selection.errors import unknown
from auxstage.selection.times import parse_duration

_WANTED = {
    "bool": "true or false",
    "dict": "a table",
    "int": "a whole number",
    "model": "a table",
    "string": "text in quotes",
    "tuple": "a list in square brackets",
}


def checked_name(text: str) -> str:
    """Names go into rule text, file names and URLs as they are."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text):
        raise ValueError(f"{text!r} is not a name. Use a letter or digit, then up to 63 of those, _ and -.")
    return text


Name = Annotated[str, AfterValidator(checked_name)]


def _length(text: Any) -> timedelta:
    if (length := parse_duration(str(text))) < timedelta(0):
        raise ValueError(f"{text!r} is negative. Give a length of time, such as 3h.")
    return length


Length = Annotated[timedelta, PlainValidator(_length)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _knows_every_key(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return given

    @classmethod
    def read(cls, given: Any, place: Place) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            mistake = error.errors()[0]
        kind, value, context = mistake["type"], mistake["input"], mistake.get("ctx", {})
        if kind == "value_error":
            text = str(context["error"])
        elif kind == "literal_error":
            text = str(unknown("value", str(value), re.findall("'([^']*)'", context["expected"])))
        elif kind == "missing":
            text = "is missing. Add it."
        elif kind == "too_short":
            text = "is empty. List at least one."
        elif wanted := _WANTED.get(kind.partition("_")[0]):
            text = f"must be {wanted}, not {value!r:.40}."
        else:
            text = f"{mistake['msg']}."
        raise place.at(*(key for key in mistake["loc"] if key != "[key]")).error(text)


class ProductType(Table):
    description: str = ""
    semi_static: bool = False
    """Chosen by the baseline, not by time."""
    format: Literal["netcdf", "nise", "key-value", "namelist", "disamar", "any"] = "netcdf"
    layout: dict[str, dict[str, str]] | None = None
    """In the pack, a table, or the path of a TOML file that holds it."""
    period: Literal["steps", "days", "months"] | None = None
    regridded_as: str | None = None
    retention: dict[str, Length] = Field(default_factory=dict)
    """By file class, how long a product stays. Other classes stay for ever."""


class Forecast(Table):
    offline_steps: tuple[int, ...] = Field(min_length=1)
    """The steps, in hours, of the OFFL file."""
    split_after: int
    """The last step, in hours, of the first product in the split packaging."""


class Pack(Table):
    """One file. Those that name the same mission add up."""

    name: Name
    title: str | None = None
    file_classes: tuple[Name, ...] = ()
    modes: tuple[Name, ...] = ()
    pin_modes: tuple[str, ...] = ()
    forecast: Forecast | None = None
    granules: dict[str, Length] | None = None
    """By mode, the length of its granules."""
    types: dict[Name, ProductType] = Field(default_factory=dict)
    opaque_types: tuple[Name, ...] = ()
    """Dynamic, and of any format, unless some pack has a table for them in `types`."""
    rules: tuple[Any, ...] = ()
    processors: dict[Name, Any] = Field(default_factory=dict)
