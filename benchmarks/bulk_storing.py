"""What large pushes cost the trains that are running: `python -m benchmarks.bulk_storing [postgres]`."""

from benchmarks.traffic import Journey
from benchmarks.waiting_cab import measuring
from tests.support import xml

LIMIT = 49_000_000
PUSHES, IN_A_PUSH = 30, 100
SMALL_JPS = 10_000


def _sp(name: str, points: int) -> str:
    inner = "".join(f'<TimingPoint TP_ID="{name}-{each}" location="{each / 100}"/>' for each in range(points))
    return xml.sp(name).replace("<SP_Points>", f"<SP_Points>{inner}")


def main() -> None:
    journey = Journey()
    with measuring() as (gateway, measure):

        def push(what: str, *lists: list[str]) -> None:
            bodies = [xml.payload(*each).encode() for each in lists]

            def step() -> tuple[str, int]:
                for body in bodies:
                    gateway.post("/v1/profiles", body)
                return f"{what}, {len(bodies[0]) / 1e6:.0f} MB", sum(map(len, lists))

            measure(step)

        for profile in (*journey.profiles, xml.journey()):
            gateway.push(profile)
        first, *rest = [
            [journey.jp(n * IN_A_PUSH + each) for each in range(IN_A_PUSH)] for n in range(PUSHES + 1)
        ]
        push(f"The first push of {IN_A_PUSH} JPs, which starts the workers", first)
        push(f"{PUSHES} pushes of {IN_A_PUSH} JPs", *rest)
        count = LIMIT // len(journey.jp(0, 2).encode())
        push(f"{count:,} JPs in one push", [journey.jp(each, 2) for each in range(count)])
        push(
            f"{SMALL_JPS:,} short JPs in one push",
            [xml.jp(train=f"{n + 1}_2027-03-03") for n in range(SMALL_JPS)],
        )
        count = LIMIT // len(_sp("S0000", 200))
        push(f"{count:,} SPs in one push", [_sp(f"S{each}", 200) for each in range(count)])
        push("One SP", [_sp("H", LIMIT // 52)])


if __name__ == "__main__":
    main()
