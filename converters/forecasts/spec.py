"""What a mission's pack says about its forecasts, in the form that converters take."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from auxstage.converters.forecasts import origin
from auxstage.converters.screening.limits import Limits

# Sentinel-5P's, which hold where no pack is asked.
MISSION = "S5P"
SURFACE, TEMPERATURE, HUMIDITY = "AUX_MET_2D", "AUX_MET_TP", "AUX_MET_QP"
STEP_SECONDS = 3 * 3600


@dataclass(frozen=True, kw_only=True)
class ForecastSpec:
    """The mission, types, classes and step spacing of converted forecasts. The defaults are Sentinel-5P's."""

    mission: str = MISSION
    types: Mapping[str, str] = field(
        default_factory=lambda: {name: name for name in (SURFACE, TEMPERATURE, HUMIDITY)},
        hash=False,
    )
    """By Sentinel-5P's name for each type, the mission's own. A type that it lacks is left out."""
    near_real_time_class: str = "NRTI"
    offline_class: str = "OFFL"
    other_class: str = "TEST"
    """The class of forecasts whose origin is not operational."""
    step_seconds: int = STEP_SECONDS
    """Steps further apart than this have a hole between them."""
    operational: tuple[str, ...] = origin.OPERATIONAL
    """The patterns of the operational origins."""
    limits: Mapping[str, Limits] = field(default_factory=dict, hash=False)
    """By variable. They are data of a pack, so there are none unless one was read."""

    def is_operational(self, origin_: str) -> bool:
        """Return whether forecasts of an origin are meant for processing."""
        return origin.is_among(origin_, self.operational)

    def describe_other(self, origin_: str) -> str:
        """Say that an origin is not operational, and what follows from that."""
        return (
            f"the origin {origin_} (centre/class/stream/expver) is not operational; only"
            f" {' or '.join(self.operational)} is. The service gives it the class {self.other_class}, and a"
            " processor gets it only as a stand-in that was asked for."
        )
