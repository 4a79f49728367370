"""How much a file may ask for. Past these, it is refused before the memory is taken."""

MAX_SCENARIOS = 10_000_000
MAX_TEXT_BYTES = 2**30
MAX_ARRAY_BYTES = 2**33


def gibibytes(size: int) -> str:
    return f"{size / 2**30:.3g} GiB"
