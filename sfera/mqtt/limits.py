"""The embedded broker's limits, as settings."""

from pydantic import BaseModel, ConfigDict, Field

__all__ = ["BrokerLimits"]


class BrokerLimits(BaseModel):
    """`max_connections` counts kept sessions too. Subscriptions and queues are counted for each client."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    max_connections: int = Field(default=20_000, gt=0)
    max_subscriptions: int = Field(default=20_000, gt=0)
    max_queued_messages: int = Field(default=50_000, gt=0)
    max_queued_bytes: int = Field(default=64 * 2**20, gt=0)
    session_expiry_seconds: int = Field(default=86400, gt=0)
    connect_seconds: float = Field(default=10, gt=0)
