"""The heavy libraries, which are imported only for the formats that need them."""

import importlib
from types import ModuleType

from sc3._errors import InputError


def require(module: str, purpose: str, extra: str = "files") -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}. "
            f"Install it with: pip install 'sc3-edge[{extra}]' "
            f"(in a clone: pip install '.[{extra}]')"
        ) from error
