"""An invented plant, as a picture and an instrument list, for the manual and for tests."""

from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

WIDTH_M, HEIGHT_M = 240, 160
# Each is x0, y0, x1, y1, in metres from the picture's lower left corner.
BUILDINGS = {
    "Boiler house": (20, 95, 75, 140),
    "Control room": (105, 66, 135, 88),
    "Pump house": (25, 20, 70, 50),
    "Process hall": (150, 20, 220, 62),
}
# Each is x, y and radius.
TANKS = {"T-1": (160, 122, 11), "T-2": (195, 122, 11)}
SENSORS = {
    "TT-101": (32, 128, "Boiler outlet temperature"),
    "PT-102": (48, 131, "Steam drum pressure"),
    "FT-103": (62, 112, "Feedwater flow"),
    "TT-104": (36, 104, "Flue gas temperature"),
    "PT-201": (33, 40, "Pump 1 discharge"),
    "PT-202": (48, 41, "Pump 2 discharge"),
    "VT-203": (61, 28, "Pump 2 bearing"),
    "FT-204": (86, 36, "Cooling water flow"),
    "LT-301": (160, 106, "T-1 level"),
    "LT-302": (195, 106, "T-2 level"),
    "TT-303": (178, 138, "Bund temperature"),
    "PT-304": (216, 112, "Transfer line pressure"),
    "TT-401": (160, 50, "Reactor jacket"),
    "PT-402": (178, 31, "Reactor pressure"),
    "FT-403": (196, 50, "Product flow"),
    "TT-404": (211, 31, "Dryer outlet"),
    "AT-501": (112, 122, "Stack oxygen"),
    "TT-502": (118, 34, "Cooling tower basin"),
}
GATEWAY = (120, 72)
_PIXELS_PER_M = 6


def draw_plant(path: Path) -> Path:
    image = Image.new("RGB", (WIDTH_M * _PIXELS_PER_M, HEIGHT_M * _PIXELS_PER_M), "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(20)

    def at(x: float, y: float) -> tuple[float, float]:
        return x * _PIXELS_PER_M, (HEIGHT_M - y) * _PIXELS_PER_M

    pen.rectangle([at(5, 155), at(235, 5)], outline="#777", width=2)
    for x0, y0, x1, y1 in ((5, 68, 100, 78), (140, 72, 235, 82), (90, 5, 100, 155)):
        pen.rectangle([at(x0, y1), at(x1, y0)], fill="#e4e4e4")
    for name, (x0, y0, x1, y1) in BUILDINGS.items():
        pen.rectangle([at(x0, y1), at(x1, y0)], fill="#f4f1ea", outline="#444", width=3)
        pen.text(at((x0 + x1) / 2, y1 + 1), name, fill="#444", font=font, anchor="md")
    for name, (x, y, radius) in TANKS.items():
        pen.circle(at(x, y), radius * _PIXELS_PER_M, fill="#eef1f4", outline="#444", width=3)
        pen.text(at(x, y), name, fill="#444", font=font, anchor="mm")
    pen.line([at(110, 13), at(110, 10), at(210, 10), at(210, 13)], fill="#444", width=2)
    pen.text(at(160, 10.5), "100 m", fill="#444", font=font, anchor="md")
    image.save(path)
    return path


def tag_list() -> str:
    """As it is copied from a spreadsheet."""
    return "Tag\tService\n" + "".join(f"{tag}\t{row[2]}\n" for tag, row in SENSORS.items())
