import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of public networks, which the repository does not ship."""
    folder = os.environ.get("FASTROUTE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set FASTROUTE_DATA to the folder of public networks")
    return Path(folder).resolve()
