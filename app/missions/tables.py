"""The shape of a pack's tables. Those of processors and rules are in `processors`."""

import re
from datetime import datetime, timedelta
from itertools import pairwise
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

from auxstage.errors import unknown
from auxstage.missions.reading import TomlLocation
from auxstage.selection.times import parse_duration, parse_time

_WANTED = {
    "bool": "true or false",
    "dict": "a table",
    "int": "a whole number",
    "model": "a table",
    "string": "text in quotes",
    "tuple": "a list in square brackets",
}


def checked_name(text: str) -> str:
    """Return the text if it can go into rule text, file names and URLs as it is, or raise `ValueError`."""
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
    """The base of the models of TOML tables. They are frozen, and refuse a key that they do not know."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _knows_every_key(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise unknown("key", key, cls.model_fields)
        return given

    @classmethod
    def read(cls, given: Any, location: TomlLocation) -> Self:
        """Validate a table, or raise a `PackError` that points at its first mistake."""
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
        raise location.at(*(key for key in mistake["loc"] if key != "[key]")).error(text)


class ProductType(Table):
    """A product type as a pack declares it.

    A type has three forms, because neither selection nor the converters may import `missions`. This one is
    the source. Selection sees it through the protocol `TypeSpec`, which has the two fields that it needs. The
    converters get a `DeclaredType`, which adds the mission and has the layout and name patterns parsed.
    """

    description: str = ""
    semi_static: bool = False
    """Chosen by the baseline, not by time."""
    format: str = "netcdf"
    """Checked where it is used, because plug-ins add formats."""
    names: tuple[str, ...] = ()
    """Patterns for the provider's own names."""
    valid_for: Length | None = None
    """From the start in such a name."""
    data_sets: tuple[str, ...] = ()
    data_sets_among: tuple[str, ...] = ()
    xml_data_sets: tuple[str, ...] = ()
    layout: dict[str, dict[str, str]] | None = None
    """In the pack, a table, or the path of a TOML file that holds it."""
    period: Literal["steps", "days", "months"] | None = None
    regridded_as: str | None = None
    retention: dict[str, Length] = Field(default_factory=dict)
    """By file class, how long a product stays. Other classes stay for ever."""
    replaceable: bool = False
    """A later pack's type of the same name takes its place."""


class Forecast(Table):
    """How a mission's forecast runs are cut into products."""

    offline_steps: tuple[int, ...] = Field(min_length=1)
    """The steps, in hours, of the OFFL file."""
    split_after: int
    """The last step, in hours, of the first product in the split packaging."""
    step: Length | None = None
    """Steps further apart than this have a hole between them. By default it is that of `offline_steps`."""
    surface_type: Name = "AUX_MET_2D"
    temperature_type: Name = "AUX_MET_TP"
    humidity_type: Name = "AUX_MET_QP"
    near_real_time_class: Name = "NRTI"
    offline_class: Name = "OFFL"
    other_class: Name = "TEST"
    """The class of forecasts whose origin is not operational."""

    @property
    def spacing(self) -> timedelta:
        """Return the longest time between two steps that is no hole."""
        gaps = (later - earlier for earlier, later in pairwise(sorted(self.offline_steps)))
        return self.step or timedelta(hours=max(gaps, default=3))

    @property
    def classes(self) -> tuple[str, str, str]:
        """Return the near-real-time class, the offline class, and that of other origins."""
        return self.near_real_time_class, self.offline_class, self.other_class

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        types = self.surface_type, self.temperature_type, self.humidity_type
        if len(set(types)) < len(types) or len(set(self.classes)) < len(self.classes):
            raise ValueError("gives one name to two types or classes. Give each its own.")
        return self


def _origin(text: str) -> str:
    if not re.fullmatch(r"(\*|[0-9a-z]+)(/(\*|[0-9a-z]+)){0,3}", text):
        raise ValueError(f"{text!r} is not an origin. Give centre/class/stream/expver, as in ecmf/ea/*/0001.")
    return text


class Origins(Table):
    """Which origins of forecasts a mission uses, as patterns of the form centre/class/stream/expver."""

    operational: tuple[Annotated[str, AfterValidator(_origin)], ...] = Field(
        default=("ecmf/od/*/0001",), min_length=1
    )
    """Of two that have a run for one analysis time, the first counts."""
    stand_ins: tuple[Annotated[str, AfterValidator(_origin)], ...] = ()
    """The other origins that serve where no operational forecast does, the preferred first."""


class Schedule(Table):
    """A timetable that says when the deliveries of some types are due."""

    types: tuple[str, ...] = Field(min_length=1)
    file_class: str | None = None
    every: Length | None = None
    """Deliveries are for the multiples of this since 1970. Without it, each follows on from the last."""
    covers: tuple[Length, Length] | None = None
    """The validity that a delivery must have, counted from its time."""
    due: Annotated[timedelta, PlainValidator(lambda text: parse_duration(str(text)))] | None = None
    """How long after its time, or without `every`, after the last validity ends. Left out, never."""
    by_run: bool = False
    """Only products generated at a delivery's time count for it, since its neighbours overlap it."""
    bridge: Length | None = None
    """The longest pause between two products that is no gap."""
    alarm_for: Length = timedelta(days=7)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.every is None:
            if self.covers or self.by_run:
                raise ValueError("covers and by_run count from a delivery's time. Add every, such as 12h.")
        elif self.every < timedelta(minutes=1):
            raise ValueError("every is less than a minute. Give a longer time.")
        elif self.covers is None or self.due is None:
            raise ValueError('every needs covers and due. Add them, as in covers = ["0", "1d"], due = "2d".')
        elif self.covers[0] > self.covers[1]:
            raise ValueError("covers ends before it starts. Swap its two times.")
        return self


class ReferenceOrbit(Table):
    """One orbit's number and start, and the mean time from one orbit to the next."""

    number: int = Field(ge=1)
    start: Annotated[datetime, PlainValidator(lambda text: parse_time(str(text)))]
    period: Length

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if not timedelta(minutes=1) <= self.period <= timedelta(days=366):
            raise ValueError("period is not from a minute to a year. Give a time such as 6089.9s.")
        return self


class Pack(Table):
    """One TOML file. Those that name the same mission add up."""

    name: Name
    title: str | None = None
    aliases: tuple[str, ...] = ()
    """What the headers of its files call it."""
    default: bool = False
    """It is meant where no mission is named. An operator's goes before ours."""
    ended: Annotated[datetime, PlainValidator(lambda text: parse_time(str(text)))] | None = None
    """When it stopped sensing."""
    file_classes: tuple[Name, ...] = ()
    modes: tuple[Name, ...] = ()
    pin_modes: tuple[str, ...] = ()
    list_all: tuple[str, ...] = ()
    """The semi-static types of which a processor gets all valid tables, and not just the last to start."""
    forecast: Forecast | None = None
    origins: Origins | None = None
    """An operator's replace ours."""
    limits: dict[str, Any] = Field(default_factory=dict)
    """The limits on values, which `limits` reads."""
    granules: dict[str, Length] | None = None
    """By mode, the length of its granules."""
    orbit: ReferenceOrbit | None = None
    """An operator's replaces ours."""
    lags: dict[str, Length] | None = None
    """By mode, how far behind the present it works."""
    types: dict[Name, ProductType] = Field(default_factory=dict)
    opaque_types: tuple[Name, ...] = ()
    """Dynamic and opaque, unless some pack has a table for them in `types`."""
    borrows: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """By mission, those of its dynamic types that rules here may name."""
    schedules: tuple[Schedule, ...] = ()
    rules: tuple[Any, ...] = ()
    processors: dict[Name, Any] = Field(default_factory=dict)
