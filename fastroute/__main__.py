"""`python -m fastroute` is the `fastroute` command."""

from fastroute.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
