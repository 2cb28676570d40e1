"""A script that takes a workbook on standard input, and prints its cells as JSON.

calamine lays a sheet out as one rectangle, and aborts the process if that does not fit in memory.
So it gets a process of its own, with a cap. The arguments are a sheet's name, or none for all that
are visible.
"""

import contextlib
import io
import json
import sys

MEMORY_BYTES = 1_500_000_000


def main() -> None:
    import python_calamine as calamine

    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):  # Not every system has such caps.
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    try:
        book = calamine.load_workbook(io.BytesIO(sys.stdin.buffer.read()))
        visible = calamine.SheetVisibleEnum.Visible
        wanted = sys.argv[1:] or [s.name for s in book.sheets_metadata if s.visible == visible]
        sheets = {}
        for name in (name for name in wanted if name in book.sheet_names):
            sheet = book.get_sheet_by_name(name)
            # Rows come from the first row of the sheet, but from the first column in use.
            margin = [""] * (sheet.start[1] if sheet.start else 0)
            sheets[name] = [
                (number, margin + cells)
                for number, cells in enumerate(sheet.iter_rows() if sheet.start else (), 1)
                if cells.count("") < len(cells)
            ]
        print(json.dumps({"names": book.sheet_names, "sheets": sheets}, default=str))
    except calamine.CalamineError as error:
        print(json.dumps({"error": str(error)}))


if __name__ == "__main__":
    main()
