from tests.cli.conftest import fastroute  # noqa: F401
