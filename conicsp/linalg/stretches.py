"""Factorisations on lanes that take too long for one native call, which nothing could interrupt."""

from collections.abc import Callable, Sequence
from typing import Any

from conicsp.jit.memory import PerThread
from conicsp.jit.program import in_python
from conicsp.parallel.checkpoints import checkpoint

Range = tuple[int, int]


def factor_in_stretches(
    factor: Callable[..., None],
    arguments: tuple,
    scratch: PerThread[Any],
    blocks: int,
    parts: Sequence[Range],
) -> None:
    """Call the kernel `factor(*arguments, scratch, range of blocks, part)` for all blocks and parts."""

    def part_by_part() -> None:
        try:
            for block in range(blocks):
                for part in parts:
                    checkpoint()
                    factor(*arguments, scratch, (block, block + 1), part)
        except BaseException:
            scratch.discard()  # the kernel relies on the zeros that a whole block leaves there
            raise

    if len(parts) == 1:
        factor(*arguments, scratch, (0, blocks), parts[0])
    else:
        in_python(part_by_part)
