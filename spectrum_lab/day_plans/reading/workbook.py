"""A sheet of a workbook, as the text of a file with tabs between its columns."""

from datetime import date, timedelta
from os import PathLike
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from spectrum_env.files.csv_records import listed_headings
from spectrum_env.files.text_files import WORKBOOK_MARKS
from spectrum_env.sizes import MAX_LOAD_FILE_BYTES
from spectrum_lab.day_plans.reading.load_options import LoadOptions


def is_workbook(path: str | PathLike[str]) -> bool:
    """Only a file on disk can be one. Looking into a pipe would take away its first bytes."""
    if not Path(path).is_file():
        return False
    with open(path, "rb") as file:
        return file.read(4).startswith(WORKBOOK_MARKS)


def sheet_as_text(path: str | PathLike[str], options: LoadOptions) -> str:
    """It has a line for each row, so that the lines in messages are the sheet's own numbers."""
    if options.load_encoding:
        raise ValueError(f"it is a workbook, so leave out {options.spell('load_encoding', None)}")
    if Path(path).stat().st_size > MAX_LOAD_FILE_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_LOAD_FILE_BYTES:,} bytes")
    try:
        with open(path, "rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            sheet = _chosen_sheet(workbook, options)
    except CalamineError as error:
        raise ValueError(f"it could not be read as a workbook ({error}); save it as CSV") from None
    decimal = options.load_decimal or "."
    rows = [
        [_text(cell, decimal) for cell in row] for row in sheet.to_python(skip_empty_area=False)
    ]
    # A cell's name or a date is often merged over all the rows to which it applies.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges:
        for row in rows[top : bottom + 1]:
            row[column : column + 1] = rows[top][column : column + 1]
    return "\n".join("\t".join(row) for row in rows)


def _chosen_sheet(workbook: CalamineWorkbook, options: LoadOptions) -> CalamineSheet:
    if options.sheet is not None and options.sheet not in workbook.sheet_names:
        names = listed_headings(workbook.sheet_names)
        raise ValueError(f"no sheet is named {options.sheet!r}; the sheets are {names}")
    visible = [it.name for it in workbook.sheets_metadata if it.visible == SheetVisibleEnum.Visible]
    sheets = [
        workbook.get_sheet_by_name(name, load_merged_cells=True)
        for name in ([options.sheet] if options.sheet else visible)
    ]
    filled = [sheet for sheet in sheets if sheet.height]
    if not filled:
        raise ValueError("the sheet is empty; it needs a column of times and one of counts")
    if len(filled) > 1:
        raise ValueError(
            f"the load could be in any of the sheets {listed_headings([s.name for s in filled])}; "
            f"choose with {options.spell('sheet', 'NAME')}"
        )
    return filled[0]


def _text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else repr(cell).replace(".", decimal)
    if isinstance(cell, timedelta):  # a time of day, in a format that goes on to 24:00
        return "{}:{:02}".format(*divmod(round(cell / timedelta(minutes=1)), 60))
    if cell == date(1900, 1, 1):  # the serial number 1, in a format for times
        return "24:00"
    text = " ".join(str(cell).split())
    return '"{}"'.format(text.replace('"', '""')) if '"' in text else text
