"""The command that draws a finished run. It does not start MPI."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from app.core.errors import InputError, LargestKError
from app.core.startup import is_first_rank, print_any_name
from app.figures.launch import draw


def main(arguments: Sequence[str] | None = None) -> int:
    if not is_first_rank():
        return 0  # the launcher passes on the status of rank 0
    parser = argparse.ArgumentParser(
        prog="python -m app.plot",
        description="Draw and outline a finished run or sweep, without solving again.",
    )
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="the folder with result.json or sweep.csv"
    )
    folder = parser.parse_args(arguments).folder
    try:
        written = draw(folder)
    except LargestKError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("error: interrupted.", file=sys.stderr)
        return 1
    print_any_name()
    print(*written, sep="\n")
    return 0
