"""What `sfera push` prints of a JP that does not go to the cabs at once."""

from pathlib import Path

from sfera.cli.office.push_report import PushReport


def test_held_released_and_noted_jps(capsys):
    jp = {"kind": "JP", "company": "9910", "train": "1_2027-03-02", "version": "2"}
    held = {"devices": ["tablet"], "missing": ["SP 9901/X version 1.0"]}
    entries = [
        jp | {"result": "stored", "sent_to": [], "held": held},
        jp | {"result": "released", "sent_to": ["tablet"]},
        jp | {"result": "noted", "version": None},
    ]
    PushReport().profiles(Path("jp.xml"), {"edition": "4.00", "profiles": entries, "warnings": []})
    assert capsys.readouterr().out.splitlines() == [
        "JP 9910/1_2027-03-02 version 2: stored, held from tablet for lack of SP 9901/X version 1.0",
        "JP 9910/1_2027-03-02 version 2: released, sent to tablet",
        "JP 9910/1_2027-03-02: noted",
    ]
