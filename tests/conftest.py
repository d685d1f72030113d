import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest

from fastroute.cli.main import main


@pytest.fixture(scope="session")
def public_data():
    """The folder of public networks, which the repository does not ship."""
    folder = os.environ.get("FASTROUTE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set FASTROUTE_DATA to the folder of public networks")
    return Path(folder).resolve()


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def fastroute(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            code = main(list(map(str, words)))
        except SystemExit as stop:
            code = stop.code
        return Outcome(code, *capsys.readouterr())

    return run
