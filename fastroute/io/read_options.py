"""The readers' own options, named alike on the command line, in TOML and in Python."""

from dataclasses import dataclass, fields

from fastroute.model.errors import InputError

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
METRES_PER_HOUR = {"kph": 1000.0, "mph": 1609.344, "m/s": 3600.0}
DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    decimal: str | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    matrix: str | None = None
    lookup: str | None = None
    generate_demand: int | None = None
    demand_seed: int | None = None

    def __post_init__(self) -> None:
        choices = {"decimal": DECIMAL_MARKS, "length_unit": METRES, "speed_unit": METRES_PER_HOUR}
        for name, value in vars(self).items():
            if value is None or name in ("generate_demand", "demand_seed"):  # the generator checks
                continue
            if not isinstance(value, str):
                raise InputError(f"{name} is {value!r}; it must be text")
            if name in choices and value not in choices[name]:
                known = ", ".join(choices[name])
                raise InputError(f"{name} is {value!r}; it must be one of {known}")
        if self.demand_seed is not None and self.generate_demand is None:
            raise InputError("demand_seed needs generate_demand")


READ_OPTIONS = tuple(field.name for field in fields(ReadOptions))
