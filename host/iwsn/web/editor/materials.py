"""What a wall or a tank can be made of, and the share of its range that a link keeps through it."""

from iwsn.radio.links import DB_PER_DECADE

# Round planning figures for one crossing at 2.4 GHz. None was measured with these boards.
_LOSS_DB = {"Plasterboard": 3, "Brick": 8, "Concrete": 15}

RANGE_FACTORS = {name: round(10 ** (-db / DB_PER_DECADE), 2) for name, db in _LOSS_DB.items()}
RANGE_FACTORS["Steel"] = 0.0


def material_of(range_factor: float) -> str | None:
    return next((name for name, kept in RANGE_FACTORS.items() if kept == range_factor), None)
