"""The links tables inside plan.json, which let a plan be checked and drawn without their files."""

from collections.abc import Container
from typing import Any

from iwsn.fields import Fields, is_name, is_number
from iwsn.site.links_table import LinksTable, Measurement


def table_to_json(table: LinksTable) -> dict[str, Any]:
    """Rows of from, to, delivery and dBm. Silence needs a row only to name a place."""
    heard = [row for row in table.rows if row.delivery]
    named = {name for row in heard for name in (row.sender, row.receiver)}
    for row in table.rows:
        if not named.issuperset((row.sender, row.receiver)):
            named.update((row.sender, row.receiver))
            heard.append(row)
    rows = [[row.sender, row.receiver, row.delivery, row.rssi] for row in heard]
    simulated = {"simulated": True} if table.simulated else {}
    return {"source": table.source, "age": table.age, **simulated, "rows": rows}


def read_table(record: Fields, known: Container[str]) -> LinksTable:
    """The table, less any node that has been taken out of the plan by hand."""
    rows = record.items("rows", _is_row, 'rows such as ["TT-101", "H1", 0.98, -71]')
    measurements = tuple(Measurement(*row) for row in rows)
    age, simulated = int(record.number("age")), record.values.get("simulated") is True
    return LinksTable(record.text("source"), measurements, age, simulated=simulated).among(known)


def _is_row(row: Any) -> bool:
    match row:
        case [sender, receiver, delivery, rssi] if is_name(sender) and is_name(receiver):
            return is_number(delivery) and 0 <= delivery <= 1 and (rssi is None or is_number(rssi))
    return False
