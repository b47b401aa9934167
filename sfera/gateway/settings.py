"""What a railway can set about the gateway's behaviour. Times are in seconds unless the name says more."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt

from sfera.protocol.topics import COMPANY_CODE

CompanyCode = Annotated[str, Field(pattern=COMPANY_CODE.pattern)]
Architecture = Literal["BoardAdviceCalculation", "GroundAdviceCalculation"]
DrivingMode = Literal[
    "Inactive", "Timetable", "Read-Only", "DAS not connected to ATP", "GoA1", "GoA2", "GoA3", "GoA4"
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Sessions(Section):
    architectures: tuple[Architecture, ...] = ("BoardAdviceCalculation", "GroundAdviceCalculation")
    driving_modes: tuple[DrivingMode, ...] = (
        "Inactive",
        "Timetable",
        "Read-Only",
        "DAS not connected to ATP",
        "GoA1",
        "GoA2",
    )
    languages: tuple[Annotated[str, Field(pattern="^[a-z]{2}$")], ...] = ()
    reporting_interval: PositiveFloat = 10
    driver_timeout: PositiveFloat = 900
    idle_timeout: PositiveFloat = 7200
    longest_journey: PositiveFloat = 172_800
    reply_timeout: PositiveFloat = 10
    repeats: NonNegativeInt = 3
    related_interval: PositiveFloat = 30
    related_validity: PositiveFloat = 300

    @property
    def out_of_reach(self) -> float:
        """The silence in which a device has missed three reports."""
        return 3.5 * max(self.reporting_interval, 1)


class Limits(Section):
    message_bytes: PositiveInt = 1_000_000
    push_bytes: PositiveInt = 50_000_000
    reply_bytes: Annotated[int, Field(ge=2000)] = 500_000
    depth: Annotated[int, Field(ge=16, le=250)] = 64
    items_per_message: PositiveInt = 5000
    devices_per_train: PositiveInt = 100
    messages_per_second: Annotated[float, Field(ge=0)] = 50
    message_burst: PositiveInt = 1000
    cache_bytes: PositiveInt = 64_000_000


class Retention(Section):
    journey_days: PositiveFloat = 7
    profile_days: PositiveFloat = 400
    feed_days: PositiveFloat = 7
    feed_entries: PositiveInt = 20_000_000
    journal_days: PositiveFloat = 2
    journal_entries: PositiveInt = 2_000_000
    audit_days: PositiveFloat = 90


class Neighbour(Section):
    """Its trains are those that match a pattern in `trains`, and those whose JP lies wholly in its zone."""

    company: CompanyCode
    nid_c: Annotated[int, Field(ge=0, le=1023)] | None = None
    trains: tuple[str, ...] = ()


class Rules(Section):
    company: CompanyCode = "9901"
    device: Annotated[str, Field(min_length=1, max_length=128)] = "sfera-gateway"
    topic_prefix: Annotated[str, Field(pattern=r"^([^$+#\x00-\x1f][^+#\x00-\x1f]*)?$")] = ""
    # The topic of an event for one device, if no door stands before it.
    device_events: Literal["device", "train", "both"] = "device"
    sessions: Sessions = Sessions()
    limits: Limits = Limits()
    retention: Retention = Retention()
    neighbours: tuple[Neighbour, ...] = ()
