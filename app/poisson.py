"""The paper's Poisson problem: python -m app.poisson --help."""

from app.cli.solve import main

if __name__ == "__main__":
    main("poisson")
