"""``python -m quakelazy``."""

from quakelazy.cli.app import main

if __name__ == "__main__":
    main()
