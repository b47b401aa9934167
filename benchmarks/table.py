"""The table that `make bench` prints."""

from dataclasses import dataclass

HEAD = "| Work | Measured | Target |\n|---|---|---|"


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str = ""
    is_met: bool = True

    def __str__(self) -> str:
        verdict = self.target and f"{self.target}: {'met' if self.is_met else '**missed**'}"
        return f"| {self.work} | {self.measured} | {verdict} |"


def percentile(seconds: list[float], share: float) -> float:
    """In milliseconds."""
    return sorted(seconds)[min(int(len(seconds) * share), len(seconds) - 1)] * 1000


def spread(seconds: list[float]) -> str:
    return f"p50 {percentile(seconds, 0.5):.0f} ms, p99 {percentile(seconds, 0.99):.0f} ms"
