"""`python -m jaxmode`."""

from jaxmode.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
