"""Numbers as people write them: with currency signs, decimal commas and grouped digits."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from spectrum_env.files.csv_options import CsvOptions, LineError
from spectrum_env.sizes import LARGEST_NUMBER

# Letters pass as a currency only if listed: "5k" or "5 min" must not be read as 5.
CURRENCY_WORD = re.compile(
    r"aud|brl|cad|chf|cny|czk|dkk|eur|gbp|hkd|huf|inr|jpy|krw|mxn|nok|nzd|pln|rub|sek|sgd|try|usd"
    r"|zar|(?:a|au|c|ca|hk|nz|r|s|us)\$|(?:fr|kr|rs)\.?|ft|kč|zł"
)
PARTS = re.compile(
    r"([^\d.,]*(?:(?<=[^\W\d])\.)?)\s*([\d.,](?:[\d.,' ]*[\d.,])?(?:e[+-]?\d+)?)(.*)"
)
SAME_MEANING = str.maketrans({"−": "-", "–": "-", "’": "'"})


class NumberCell(NamedTuple):
    line: int
    name: str  # of what it holds. A "price" may have a currency, and a "count" is usually whole
    text: str


def read_numbers(
    cells: list[NumberCell], delimiter: str, options: CsvOptions, needs: list[LineError]
) -> list[float]:
    """The value of each cell. One decimal mark holds for the whole file.

    If that is in doubt, `needs` says so, and the numbers serve only to find what else is needed.
    """
    digits, currencies = zip(*(_split(*cell, options) for cell in cells), strict=True)
    _check_one_currency(cells, currencies)
    readings = [{mark: _value(each, mark) for mark in ".,"} for each in digits]
    decimal = options.decimal or _decimal_mark(cells, readings, delimiter, options, needs)

    values = []
    for (line, name, text), reading in zip(cells, readings, strict=True):
        value = reading[decimal]
        if value is None:
            raise LineError(
                line, f"{name} {text!r} is not a number with {decimal!r} as its decimal mark"
            )
        if value > LARGEST_NUMBER:
            raise LineError(line, f"{name} {text!r} is above the limit of {LARGEST_NUMBER:g}")
        values.append(value)
    return values


def read_distinct_numbers(
    name: str, lines: Mapping[str, int], delimiter: str, options: CsvOptions
) -> dict[str, float]:
    """The value of each text, given a line that has it. A decimal mark in doubt is an error."""
    if not lines:
        return {}
    cells = [NumberCell(line, name, text) for text, line in lines.items()]
    needs: list[LineError] = []
    values = read_numbers(cells, delimiter, options, needs)
    if needs:
        raise needs[0]
    return dict(zip(lines, values, strict=True))


def _split(line: int, name: str, text: str, options: CsvOptions) -> tuple[str, str]:
    """The digits of a cell, and its currency."""
    if not text:
        raise LineError(line, f"the {name} is missing; fill it in or delete the row")
    plain = unicodedata.normalize("NFKC", text).translate(SAME_MEANING).casefold()
    parts = PARTS.fullmatch(plain) if len(plain) < 100 and "²" not in text else None
    before, digits, after = parts.groups() if parts else ("?", "", "")
    around = before + after
    currency = around.translate(dict.fromkeys(map(ord, "+-() "))).removeprefix("'")
    is_sign = len(currency) == 1 and unicodedata.category(currency) == "Sc"
    if currency and not (name == "price" and (is_sign or CURRENCY_WORD.fullmatch(currency))):
        cause = f"{name} {text!r} is not a number"
        if not text.isascii():
            cause += f"; if the file is in another code page, give its {options.spell('encoding')}"
        raise LineError(line, cause)
    if ("-" in around or "(" in around) and digits.strip("0.,"):
        raise LineError(line, f"{name} {text!r} is negative; it must be 0 or more")
    return digits, currency


def _check_one_currency(cells: list[NumberCell], currencies: tuple[str, ...]) -> None:
    marked = [
        (cell, currency) for cell, currency in zip(cells, currencies, strict=True) if currency
    ]
    for (line, _, text), currency in marked:
        if currency != marked[0][1]:
            first_line, _, first = marked[0][0]
            raise LineError(
                line, f"price {text!r} is in another currency than {first!r} on line {first_line}"
            )


def _value(digits: str, decimal: str) -> float | None:
    groups = "[ '" + ".,".replace(decimal, "") + "]"
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{groups}\d{{3}})+"
    if not re.fullmatch(rf"(?:{whole})(?:[{decimal}]\d*)?(?:e[+-]?\d+)?", digits):
        return None
    try:
        return float(re.sub(groups, "", digits).replace(decimal, "."))
    except ValueError:
        return None


def _decimal_mark(
    cells: list[NumberCell],
    readings: list[dict[str, float | None]],
    delimiter: str,
    options: CsvOptions,
    needs: list[LineError],
) -> str:
    """The mark that some number proves. Failing that, no number may depend on the choice."""
    for reading in readings:
        possible = [mark for mark, value in reading.items() if value is not None]
        if len(possible) == 1:
            return possible[0]
    are_counts = cells[0].name == "count"
    if are_counts and (mark := _mark_of_whole_counts(readings)):
        return mark
    for (line, name, text), reading in zip(cells, readings, strict=True):
        # Where commas part the columns, a point in a price or a rate is a decimal point.
        if reading["."] != reading[","] and (delimiter != "," or "," in text or are_counts):
            marks = " or ".join(options.spell("decimal", mark) for mark in ".,")
            doubt = LineError(
                line,
                f"{name} {text!r} could mean {reading['.']:g} or {reading[',']:g}; "
                f"give the decimal mark ({marks})",
            )
            needs.append(doubt)
            break
    return "."


def _mark_of_whole_counts(readings: list[dict[str, float | None]]) -> str | None:
    """Among counts such as 987, one that is written 1.002 or 1,002 has its digits grouped."""
    plain = [reading["."] or 0.0 for reading in readings if reading["."] == reading[","]]
    in_doubt = [reading for reading in readings if reading["."] != reading[","]]
    for mark in ".,":
        values = [reading[mark] or 0.0 for reading in in_doubt]
        if plain and values and 1000 <= min(values) < 10 * max(plain):
            return mark
    return None
