"""Runs jaot-gateway from a checkout: `python gateway.py --help`."""

from jaot_gateway.cli import main

if __name__ == "__main__":
    main()
