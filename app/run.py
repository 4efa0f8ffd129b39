"""Any problem file: python -m app.run --help."""

from app.cli.solve import main

if __name__ == "__main__":
    main("run")
