"""The paper's sparse optimal control problem: python -m app.control --help."""

from app.cli.solve import main

if __name__ == "__main__":
    main("control")
