"""Excel's older xls and OpenDocument's ods, read by calamine."""

import io
import zipfile
from collections.abc import Iterator
from xml.parsers import expat

from hybridcast.files.cells import check_density
from hybridcast_online.errors import HybridcastError

XLS = b"\xd0\xcf\x11\xe0"


def is_legacy(data: bytes) -> bool:
    if data.startswith(XLS):
        return True
    with zipfile.ZipFile(io.BytesIO(data)) as packed:
        return "[Content_Types].xml" not in packed.namelist()


class LegacyBook:
    def __init__(self, data: bytes) -> None:
        from python_calamine import CalamineWorkbook, PasswordError, SheetVisibleEnum

        if not data.startswith(XLS):
            _check_extent(data)
        try:
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        except PasswordError:
            raise HybridcastError("The workbook has a password; save it without one.") from None
        self.visible = {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in self._book.sheets_metadata}

    def rows(self, name: str) -> Iterator[tuple[object, ...]]:
        for row in self._book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            yield tuple(None if cell == "" else cell for cell in row)


def _check_extent(data: bytes) -> None:
    """Refuse an ods whose repeated rows and cells would fill the memory, before calamine lays them all out."""
    row = column = height = width = stored = spanned = 0

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, height, width, stored, spanned
        if tag == "table:table":
            spanned, row, height, width = spanned + height * width, 0, 0, 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                height, width, stored = row, max(width, column), stored + 1
                check_density(spanned + height * width, stored)

    parser = expat.ParserCreate()
    parser.StartElementHandler = opened
    with zipfile.ZipFile(io.BytesIO(data)) as packed, packed.open("content.xml") as file:
        parser.ParseFile(file)
