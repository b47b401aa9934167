"""The outcomes of a replay as JUnit XML, which CI servers show."""

from collections.abc import Sequence

from sfera.onboard.replay.player import Outcome
from sfera.protocol.messages import attributes
from sfera.protocol.xmlio import escape


def junit_xml(name: str, outcomes: Sequence[Outcome], broken_off: str | None = None) -> bytes:
    """One test case for each message. A replay that did not reach its end has one more, with an error."""
    cases = [_case(each) for each in outcomes]
    if broken_off:
        cases.append(
            f'<testcase classname="replay" name="end"><error{attributes(message=broken_off)}/></testcase>'
        )
    totals = attributes(
        name=name,
        tests=len(cases),
        failures=sum(bool(each.differences) for each in outcomes),
        errors=int(bool(broken_off)),
        skipped=sum(not each.is_compared for each in outcomes),
        time=f"{sum(each.seconds for each in outcomes):.3f}",
    )
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', f"<testsuites><testsuite{totals}>", *cases]
    return "\n".join([*lines, "</testsuite></testsuites>\n"]).encode()


def _case(outcome: Outcome) -> str:
    content = (
        "" if outcome.is_compared else f"<skipped{attributes(message=f'not compared: {outcome.answer}')}/>"
    )
    if outcome.differences:
        text = "\n".join(map(escape, outcome.differences))
        content = f"<failure{attributes(message=outcome.differences[0])}>{text}</failure>"
    values = attributes(classname=outcome.message.train, name=outcome.title, time=f"{outcome.seconds:.3f}")
    return f"<testcase{values}>{content}</testcase>"
