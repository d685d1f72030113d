"""The types of a kernel's arguments as JSON, and back."""

from functools import cache
from pkgutil import resolve_name
from typing import Any

import numba
import numpy as np

types: Any = numba.types


@cache
def spell(kind: Any) -> Any:
    """Return a full description of a Numba type, in values that JSON can hold.

    The type's own name leaves out what the fields of a named tuple are called.
    """
    if isinstance(kind, types.BaseNamedTuple):
        home = f"{kind.instance_class.__module__}:{kind.instance_class.__qualname__}"
        return {"class": home, "fields": dict(zip(kind.fields, map(spell, kind), strict=True))}
    if isinstance(kind, types.BaseTuple):
        return [spell(member) for member in kind]
    if isinstance(kind, types.Array):
        shape = f"{kind.layout}{kind.ndim}"
        if not kind.mutable:
            shape += " fixed"
        if not kind.aligned:
            shape += " unaligned"
        return {"array": shape, "of": spell(kind.dtype)}
    if isinstance(kind, types.Record):
        dtype = kind.dtype  # which Numba builds anew each time
        fields = {name: _spell_field(*dtype.fields[name]) for name in dtype.names}
        return {"record": fields, "size": kind.size, "aligned": kind.aligned}
    return str(kind)


def _spell_field(dtype: np.dtype, offset: int) -> list[Any]:
    return [f"{dtype.shape or ''}{dtype.base}", offset]


def restore(spelled: Any) -> Any:
    """Return the Numba type that `spell` described."""
    match spelled:
        case {"class": home, "fields": fields}:
            members = list(map(restore, fields.values()))
            return types.BaseTuple.from_types(members, resolve_name(home))
        case [*members]:
            return types.BaseTuple.from_types(list(map(restore, members)))
        case {"array": shape, "of": item}:
            flags = {"readonly": "fixed" in shape, "aligned": "unaligned" not in shape}
            return types.Array(restore(item), int(shape[1]), shape[0], **flags)
        case {"record": layout, "size": size, "aligned": aligned}:
            formats, offsets = zip(*layout.values(), strict=True)
            plan: Any = {"names": list(layout), "formats": formats, "offsets": offsets}
            return numba.from_dtype(np.dtype(plan | {"itemsize": size}, align=aligned))
    return getattr(types, "boolean" if spelled == "bool" else spelled)
