"""Libraries that only some users install."""

from importlib import import_module
from typing import Any


def optional(module: str, extra: str) -> Any:
    """Import and return the module, or raise an ImportError that names the extra to install."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        fix = f'run `pip install ".[{extra}]"` in fastroute\'s folder, or `pip install {package}`'
        raise ImportError(f"this needs {package}; {fix}") from error
