"""A train's running number, in either dialect."""

from sfera.plans.read.nodes import Node, shown
from sfera.protocol.topics.numbers import meant, misspelling


def train_number(node: Node, key: str) -> str:
    text = node.text(key)
    number = meant(text)
    if number is None:
        node.fault(misspelling(text) or "", key)
    elif number != text:
        node.warn(f"the train number {shown(text)} is read as {number}", key)
        node.findings.written[number] = text
    return number or text
