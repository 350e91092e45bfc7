"""All randomness comes from one seed, through streams that do not disturb each other."""

from random import Random


def random_stream(seed: int, name: str) -> Random:
    return Random(f"{seed}/{name}")
