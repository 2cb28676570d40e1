"""A script that takes a workbook on standard input, and prints its cells as JSON.

calamine lays a sheet out as one rectangle, and aborts the process if that does not fit in memory.
So it gets a process of its own, with a cap. The arguments are the most cells and the most rows
of a sheet, and then a sheet's name, or none for all that are visible.
"""

import contextlib
import io
import json
import sys
from itertools import islice

MEMORY_BYTES = 1_500_000_000
# Of a sheet with too many rows, this many are enough to show what it holds.
_SAMPLE_ROWS = 200


def main() -> None:
    import python_calamine as calamine

    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):  # Not every system has such caps.
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    most_cells, most_rows, *named = sys.argv[1:]
    try:
        book = calamine.load_workbook(io.BytesIO(sys.stdin.buffer.read()))
        visible = calamine.SheetVisibleEnum.Visible
        wanted = named or [s.name for s in book.sheets_metadata if s.visible == visible]
        sheets, cut_short = {}, []
        for name in (name for name in wanted if name in book.sheet_names):
            sheet = book.get_sheet_by_name(name)
            # Rows come from the first row of the sheet, but from the first column in use.
            margin = [""] * (sheet.start[1] if sheet.start else 0)
            filled = (
                (number, margin + cells)
                for number, cells in enumerate(sheet.iter_rows() if sheet.start else (), 1)
                if cells.count("") < len(cells)
            )
            rows_in_limit = int(most_cells) // max(1, len(margin) + sheet.width)
            rows = list(islice(filled, min(rows_in_limit, int(most_rows)) + 1))
            if len(rows) > rows_in_limit:
                print(json.dumps({"too_large": name}))
                return
            if len(rows) > int(most_rows):
                cut_short.append(name)
                del rows[_SAMPLE_ROWS:]
            sheets[name] = rows
        found = {"names": book.sheet_names, "sheets": sheets, "cut_short": cut_short}
        print(json.dumps(found, default=str))
    except calamine.CalamineError as error:
        print(json.dumps({"error": str(error)}))


if __name__ == "__main__":
    main()
