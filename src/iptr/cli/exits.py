"""How a subcommand ends when it does not finish its work."""

import sys

MISUSE = 2  # as argparse has it
INTERRUPTED, CLOSED_PIPE = 130, 141  # what a shell reports for SIGINT and SIGPIPE


def refuse(command: str, reason: object) -> int:
    print(f"iptr {command}: {reason}", file=sys.stderr)
    return MISUSE
