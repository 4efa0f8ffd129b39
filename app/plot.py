"""python -m app.plot DIR: the figures of a finished run or sweep."""

from app.cli.plot import main

if __name__ == "__main__":
    raise SystemExit(main())
