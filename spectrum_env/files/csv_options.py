"""How to read a file of measured demand, and how to ask its owner for what is missing."""

from collections.abc import Callable
from dataclasses import dataclass

from spectrum_env import checks
from spectrum_env.checks import Checked

Spelling = Callable[[str, str | None], str]  # an option's name and value, as the user would type it


def as_argument(name: str, value: str | None) -> str:
    """In Python and in TOML alike."""
    return name if value is None else f"{name}={value!r}"


class LineError(ValueError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def in_file(path: object, error: ValueError) -> ValueError:
    """The error, with the name of its file."""
    separator = "," if isinstance(error, LineError) else ":"
    return ValueError(f"{path}{separator} {error}")


@dataclass(frozen=True)
class CsvOptions(Checked):
    """The arguments of `TableDemand.from_csv`."""

    fit: str | None = None
    choke_price: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    price_column: str = "price"
    rate_column: str = "rate"
    rate_scale: float = 1.0
    spelling: Spelling = as_argument

    def __post_init__(self) -> None:
        if self.fit is not None:
            checks.choice("fit", self.fit, ["monotone"])
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, [".", ","])
        if self.choke_price is not None:
            self._store(choke_price=checks.number("choke_price", self.choke_price, positive=True))
        self._store(rate_scale=checks.number("rate_scale", self.rate_scale, positive=True))
        for name in ("price_column", "rate_column"):
            if not isinstance(column := getattr(self, name), str) or not column.strip():
                raise ValueError(f"{name} must be a column's name; got {column!r}")

    def spell(self, name: str, value: str | None = None) -> str:
        return self.spelling(name, value)


CSV_OPTIONS = [name for name in checks.field_names(CsvOptions) if name != "spelling"]
