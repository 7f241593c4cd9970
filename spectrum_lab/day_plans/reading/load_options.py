"""What the owner of a load file may have to say about it."""

from dataclasses import dataclass
from datetime import timedelta

from spectrum_env import checks
from spectrum_env.files.csv_options import CsvOptions, Spelling, as_argument

DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class LoadOptions:
    """`plan_day` explains each. `spell` writes one in a message, as an argument or as a flag."""

    time_column: str | None = None
    date_column: str | None = None
    count_column: str | None = None
    date_order: str | None = None
    interval: str | timedelta | None = None
    load_decimal: str | None = None
    load_encoding: str | None = None
    spell: Spelling = as_argument

    def __post_init__(self) -> None:
        if self.date_order is not None:
            checks.choice("date_order", self.date_order, DATE_ORDERS)
        for name in ("time_column", "date_column", "count_column"):
            column = getattr(self, name)
            if column is not None and (not isinstance(column, str) or not column.strip()):
                raise ValueError(f"{name} must be a column's name; got {column!r}")

    @property
    def for_numbers(self) -> CsvOptions:
        def spelling(name: str, value: str | None) -> str:
            return self.spell(f"load_{name}", value)

        return CsvOptions(decimal=self.load_decimal, spelling=spelling)
