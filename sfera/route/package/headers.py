"""Whether the `correlation_ID` of a message names an earlier one."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element
from sfera.route.package.problems import Problem, Problems


def _sent(header: Element) -> float:
    return parse_time(header.get("timestamp")) or 0


def wrong_correlations(headers: Sequence[Element], place: Callable[[Element], str]) -> Problems:
    """`headers` are those of all the messages that there are."""
    by_id: defaultdict[str, list[Element]] = defaultdict(list)
    for header in sorted(headers, key=_sent):
        by_id[header.get("message_ID", "").lower()].append(header)  # A UUID is the same in either case.
    for header in headers:
        if (wanted := header.get("correlation_ID")) is None:
            continue
        first = next((other for other in by_id[wanted.lower()] if other is not header), None)
        if first is None:
            reason = f"correlation_ID {wanted} is the message_ID of no other message in the package"
            yield Problem("correlation", header, reason, is_fault=True)
        elif _sent(first) > _sent(header):
            reason = f"correlation_ID {wanted} names a later message,{place(first)}"
            yield Problem("correlation", header, reason, is_fault=True)


def answers_itself(header: Element) -> Problems:
    """All that can be said of one message, whose request may have passed between other parties."""
    if (wanted := header.get("correlation_ID", "")).lower() == header.get("message_ID", "").lower():
        yield Problem(
            "correlation", header, f"correlation_ID {wanted} names this message, not an earlier one"
        )
