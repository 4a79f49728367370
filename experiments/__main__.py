"""Run one of the experiments."""

import argparse
import sys
from collections.abc import Sequence

from experiments import benchmark, berkelaar, demo, differential, published, scaling, sweep, tables, verdicts

COMMANDS = {
    "demo": demo,
    "benchmark": benchmark,
    "scaling": scaling,
    "sweep": sweep,
    "tables": tables,
    "collections": published,
    "verdicts": verdicts,
    "differential": differential,
    "berkelaar": berkelaar,
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    subparsers = parser.add_subparsers(required=True, metavar="command")
    for name, command in COMMANDS.items():
        summary = (command.__doc__ or "").partition("\n")[0]
        command.configure(subparsers.add_parser(name, help=summary, description=command.__doc__))
    arguments = parser.parse_args(argv)
    return 0 if arguments.run(arguments) else 1


if __name__ == "__main__":
    sys.exit(main())
