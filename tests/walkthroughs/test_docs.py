import shutil

import pytest

from sfera.protocol.recording import read_recording
from tests.support.reference import PROJECT, SAMPLES
from tests.walkthroughs.terminal import Terminal, blocks


def is_recording(text):
    assert b"".join(each.as_line() for each in read_recording(text.encode()).values()).decode() == text


@pytest.mark.skipif(not (shutil.which("bash") and shutil.which("curl")), reason="bash or curl is missing")
@pytest.mark.parametrize("name", ["app-developers", "back-office-walkthrough", "test-engineers"])
def test_the_walkthrough_works_as_written(name, tmp_path):
    shutil.copytree(SAMPLES, tmp_path / "samples")
    steps = blocks(PROJECT / "docs" / f"{name}.md")
    assert {"sh", "text"} <= {language for language, _ in steps}
    with Terminal(tmp_path) as terminal:
        actions = {"sh": terminal.run, "python": terminal.save, "text": terminal.expect, "json": is_recording}
        for language, content in steps:
            actions[language](content)
        # It hangs if the doc leaves anything running.
        terminal.run("wait")
