"""What plans cost the trains that are running: `python -m benchmarks.live_plans [postgres]`.

The network and the plans are those of `benchmarks.plans`.
"""

import json
import random
from functools import partial

import msgspec

from benchmarks.plans import BLOCKS, ELEMENTS, LINES, PLANS, _movement, _network, _restriction
from benchmarks.waiting_cab import measuring
from tests.support import xml

RESTRICTIONS = 500


class _Profile(msgspec.Struct):
    kind: str


class _Plan(msgspec.Struct):
    result: str
    profiles: list[_Profile]


class _Answer(msgspec.Struct):
    """Reading all of it would hold up the cab, which is in this process."""

    plans: list[_Plan] = []
    recompiled: list[str] = []


def _slowing(name: str, elements: list[str], *, all_day: bool) -> dict:
    plan = json.loads(_restriction()) | {"id": name}
    event = plan["restrictionEvents"][0]
    area = event["restrictionArea"]
    area["linearElementSections"] = [area["linearElementSections"][0] | {"onElement": e} for e in elements]
    if all_day:
        event |= {"creationTime": plan["issuedAt"], "removalTime": "2027-03-04T00:00:00Z"}
    return plan


def main() -> None:
    chance, network = random.Random(1), _network()
    plans = b"[%s]" % b",".join(_movement(number, chance)[0] for number in range(PLANS))
    loops = [f"{chance.randrange(LINES)}-{chance.randrange(BLOCKS)}-loop" for _ in range(RESTRICTIONS)]
    many = [_slowing(f"works-{number}", [each], all_day=False) for number, each in enumerate(loops)]
    everywhere = [f"{line}-{block}-in" for line in range(LINES) for block in range(0, BLOCKS, 25)]
    with measuring() as (gateway, measure):

        def post(path: str, data: bytes | None) -> _Answer:
            company = {"company": xml.RU} if data else {}
            return msgspec.json.decode(gateway.post(path, data, **company).content, type=_Answer)

        def preload(version: str, data: bytes) -> tuple[str, int]:
            gateway.http.put(f"/v1/infrastructure/{version}", content=data).raise_for_status()
            return f"Preload {ELEMENTS:,} elements", ELEMENTS

        def activate(version: str) -> tuple[str, int]:
            count = len(post(f"/v1/infrastructure/{version}/activate", None).recompiled)
            return f"Activation that recompiles {count:,} journeys", count

        def push(what: str, data: bytes) -> tuple[str, int]:
            results = post("/v1/plans", data).plans
            assert {each.result for each in results} == {"accepted"}
            jps = sum(profile.kind == "JP" for each in results for profile in each.profiles)
            return f"{what}: {jps:,} JPs", jps

        measure(lambda: preload("1", network))
        activate("1")
        measure(lambda: push(f"{PLANS:,} plans in one document", plans))
        measure(lambda: push("One restriction", _restriction()))
        measure(lambda: push(f"{RESTRICTIONS} restrictions in one document", json.dumps(many).encode()))
        storm = json.dumps(_slowing("storm", everywhere, all_day=True)).encode()
        measure(lambda: push("One restriction on all lines", storm))
        # The first of 25 lines, and then all of them, get another speed.
        for version, count in (("2", ELEMENTS // 25), ("3", -1)):
            preload(version, network.replace(b'"speed": 120', b'"speed": 110', count))
            measure(partial(activate, version))


if __name__ == "__main__":
    main()
