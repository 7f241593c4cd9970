"""What the owner of a load file may have to say about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

from spectrum_env import checks
from spectrum_env.files.csv_options import CsvOptions, Spelling, as_argument

CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "time_marks": ("start", "end"),
    "load_unit": ("calls", "erlangs", "calls-per-hour"),
}
TEXTS = ("time_column", "date_column", "count_column", "sheet", "days", "time_zone")


@dataclass(frozen=True)
class LoadOptions:
    """`plan_day` explains each. `spell` writes one in a message, as an argument or as a flag."""

    days: str | None = None
    where: Mapping[str, str] | None = None
    sheet: str | None = None
    load_unit: str | None = None
    time_column: str | None = None
    date_column: str | None = None
    count_column: str | None = None
    date_order: str | None = None
    time_marks: str | None = None
    time_zone: str | None = None
    interval: str | timedelta | None = None
    load_decimal: str | None = None
    load_encoding: str | None = None
    spell: Spelling = as_argument

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                checks.choice(name, getattr(self, name), choices)
        for name in TEXTS:
            text = getattr(self, name)
            if text is not None and (not isinstance(text, str) or not text.strip()):
                raise ValueError(f"{self.spell(name, None)} must be some text; got {text!r}")
        if self.where is not None and not isinstance(self.where, Mapping):
            example = "{'Cell': 'A1'}"
            raise ValueError(f"where must be a dict such as {example}; got {self.where!r}")

    def spell_where(self, column: str, value: str) -> str:
        if self.spell is as_argument:
            return f"where={ {column: value} }"
        condition = f"{column}={value}"
        return self.spell("where", f'"{condition}"' if " " in condition else condition)

    @property
    def for_numbers(self) -> CsvOptions:
        def spelling(name: str, value: str | None) -> str:
            return self.spell(f"load_{name}", value)

        return CsvOptions(decimal=self.load_decimal, spelling=spelling)
