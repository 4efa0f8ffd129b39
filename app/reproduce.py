"""The paper's tables and figures beside the published values: python -m app.reproduce --help."""

from app.cli.reproduce import main

if __name__ == "__main__":
    main()
