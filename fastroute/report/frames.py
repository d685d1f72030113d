"""Tables as pandas data frames."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fastroute.base.extras import optional
from fastroute.store.csv_export import Block


def data_frame(table: Iterable[Block]) -> Any:
    """Return the blocks of a table, one below the other, as a pandas DataFrame."""
    pandas, blocks = optional("pandas", "pandas"), list(table)
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return pandas.DataFrame(columns, copy=False)
