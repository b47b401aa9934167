"""What a railway can set about plans and track data."""

from datetime import UTC, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from sfera.gateway.settings import Section


class PlanSettings(Section):
    time_zone: str = "UTC"
    # The active one, the one that an abort returns to, and the next.
    infrastructure_versions: Annotated[int, Field(ge=3, le=1000)] = 32
    open_ended_plans: PositiveInt = 100_000
    # Of the CCS/TMS model's messages on their MQTT topics. The feed has both.
    upstream_format: Literal["json", "xml"] = "json"

    @field_validator("time_zone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("there is no such time zone; use a name such as Europe/Berlin") from None
        return name

    @property
    def zone(self) -> tzinfo:
        return UTC if self.time_zone == "UTC" else ZoneInfo(self.time_zone)


class RegisterSettings(Section):
    """A Digital Register's OPC UA server. Its interface has no security mode yet, and so no credentials."""

    url: Annotated[str, Field(pattern=r"^opc\.tcp://[^@\s/]+(/\S*)?$")]
    # Our variable under Acknowledgments.
    consumer: Annotated[str, Field(min_length=1)] = "AT"
    # The register sends no activation command over OPC UA. `first` is while no version is active.
    activate: Literal["first", "always", "never"] = "first"
    map_epsg: Annotated[int, Field(ge=2)] | None = None
    map_unit: Literal["mm", "m"] | None = None
    retry_seconds: PositiveFloat = 10
    # For any one answer, a whole package included.
    timeout_seconds: PositiveFloat = 300
    # Which of a version's packages to read, if it has both.
    prefer: Literal["full", "incremental"] = "full"
