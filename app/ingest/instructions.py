"""What a sender may say about a delivery."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from auxstage.converters.admission.terms import Claims
from auxstage.missions.packs import Missions
from auxstage.selection.times import OPEN_STOP, format_time, parse_end

Reason = Annotated[str, Field(max_length=2000, pattern=r"^[^\x00]*$"), AfterValidator(str.strip)]


def _not_blank(reason: str) -> str:
    if not reason:
        raise ValueError("say why, for the audit trail")
    return reason


GivenReason = Annotated[Reason, AfterValidator(_not_blank)]


def _whole_second(value: object) -> datetime:
    time = value if isinstance(value, datetime) else parse_end(str(value))
    if time.microsecond and time != OPEN_STOP:
        raise ValueError(f"{format_time(time)} does not fit in a name. Give whole seconds")
    return time


Second = Annotated[datetime, BeforeValidator(_whole_second, json_schema_input_type=str)]


class Instructions(BaseModel):
    """What a sender says about a delivery, beside its name and its bytes."""

    model_config = ConfigDict(extra="forbid")

    mission: str | None = Field(None, description="By default, that of its name or its type.")
    type: str | None = Field(None, description="For a file with a plain name.")
    file_class: str | None = None
    validity_start: Second | None = None
    validity_stop: Second | None = None
    generated_at: Second | None = None
    sha256: Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$"), AfterValidator(str.lower)] | None = None
    activate: bool = Field(
        False, description="Activate semi-static files for every mode that their class serves."
    )
    force: bool = Field(
        False,
        description="Overrule a mismatch with the layout, or a fault that screening finds. Needs a reason.",
    )
    reason: Reason | None = None

    @model_validator(mode="after")
    def _force_has_a_reason(self) -> Self:
        if self.force and not self.reason:
            raise ValueError("force needs a reason, for the audit trail")
        return self

    def normalised(self, missions: Missions) -> "Instructions":
        """Return them with the mission, type and class as the packs spell them, or raise `QueryError`."""
        given = {key: getattr(self, key) for key in Instructions.model_fields}
        mission = missions.named(self.mission) if self.mission else None
        given["mission"] = mission.name if mission else None
        given["type"] = (mission or missions).type_named(self.type) if self.type else None
        given["file_class"] = (mission or missions).class_named(self.file_class) if self.file_class else None
        return Instructions(**given)

    def to_json(self) -> dict[str, object]:
        """Return those that were given, as the catalog stores them."""
        return self.model_dump(mode="json", exclude_defaults=True)

    @property
    def claims(self) -> Claims:
        """Return what they say that the file is."""
        return Claims(**{key: getattr(self, key) for key in Claims.__dataclass_fields__})
