"""Which faults a seed stands for."""

import random
from dataclasses import dataclass

KINDS = ("kill", "freeze", "cut", "full disk")
_CUTS = ("reset", "delay", "black_hole", "half_open")
# Weights, and ranges of seconds. A gateway loses its locks after 5 s, and a broker gives it up after 30 s.
_LENGTHS = {(0.05, 1): 40, (1, 4): 38, (5.5, 8): 21, (31, 35): 1}
_MEAN_GAP = 0.8


@dataclass(frozen=True)
class Fault:
    """`action` is a method of the site's `part`. `at` counts from the start of the round."""

    kind: str
    action: str
    part: str
    at: float
    seconds: float

    def __str__(self):
        return f"{self.action.replace('_', ' ')} of {self.part} for {self.seconds:.2f} s"


def rounds(seed, site, faults):
    """Lists of a few faults that may overlap. `site` is a class of `sites.py`."""
    chance, kinds = random.Random(seed), []
    while faults:
        at, planned = 0, []
        for _ in range(min(faults, chance.randint(2, 7))):
            kinds = kinds or chance.sample(KINDS, len(KINDS))
            planned.append(_fault(chance, site, kinds.pop(), at))
            at += chance.expovariate(1 / _MEAN_GAP)
        faults -= len(planned)
        yield planned


def _fault(chance, site, kind, at):
    (length,) = chance.choices(list(_LENGTHS), list(_LENGTHS.values()))
    seconds = chance.uniform(*length)
    if kind == "cut":
        return Fault(kind, chance.choice(_CUTS), chance.choice(site.LINES), at, seconds)
    # A server that was killed takes a while to start in any case.
    seconds = min(seconds / 3, 3) if kind == "kill" else seconds
    return Fault(kind, kind.replace(" ", "_"), chance.choice(site.SERVERS), at, seconds)
