"""The readers' own options, named alike on the command line, in TOML and in Python."""

from dataclasses import dataclass, fields

from fastroute.model.errors import InputError
from fastroute.model.options import number

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
METRES_PER_HOUR = {"kph": 1000.0, "mph": 1609.344, "m/s": 3600.0}
DECIMAL_MARKS = {"point": ".", "comma": ","}
CHOICES = {
    "decimal": tuple(DECIMAL_MARKS),
    "length_unit": tuple(METRES),
    "speed_unit": tuple(METRES_PER_HOUR),
    "demand_ids": ("zones", "nodes"),
}


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    decimal: str | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    matrix: str | None = None
    lookup: str | None = None
    demand_ids: str | None = None
    generate_demand: int | None = None
    demand_seed: int | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None:
                continue
            if name in ("generate_demand", "demand_seed"):
                if number(name, value, positive=name == "generate_demand") % 1:
                    raise InputError(f"{name} is {value}; it must be a whole number")
            elif not isinstance(value, str):
                raise InputError(f"{name} is {value!r}; it must be text")
            elif name in CHOICES and value not in CHOICES[name]:
                known = ", ".join(CHOICES[name])
                raise InputError(f"{name} is {value!r}; it must be one of {known}")
        if self.demand_seed is not None and self.generate_demand is None:
            raise InputError("demand_seed needs generate_demand")


READ_OPTIONS = tuple(field.name for field in fields(ReadOptions))
