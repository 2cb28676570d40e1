"""Any picture of a plant, or a page of a PDF, as a file that can lie under the map."""

import hashlib
import io
import re
import threading
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from iwsn.errors import InputError
from iwsn.files import write_atomic
from iwsn.site.model import positions
from iwsn.site.pictures import MAX_PICTURE_BYTES
from iwsn.text import counted
from iwsn.web.editor.draft import Draft, Picture

MAX_UPLOAD_BYTES = 50_000_000
MAX_PIXELS = 150_000_000
# A longer side than this is scaled down: browsers draw a larger picture slowly.
_MOST_SIDE = 5000
_PDF_SIDE = 4000
_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "TIFF", "WEBP")
_SIGNATURES = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{4}\0{4}|II\*\0|MM\0\*|RIFF.{4}WEBP", re.S
)
# A picture is taken to be this wide until it is scaled.
_GUESSED_WIDTH_M = 200.0
_EXIF_ORIENTATION = 0x0112
# PDFium may be used by one thread at a time.
_PDFIUM_LOCK = threading.Lock()


def is_picture(content: bytes) -> bool:
    return bool(_SIGNATURES.match(content)) or _is_pdf(content) or _is_svg(content)


def import_picture(content: bytes, name: str, page: int, folder: Path) -> tuple[Path, float]:
    """Keep it in the folder as PNG, JPEG or SVG. Returns the file, and its height over width."""
    if _is_pdf(content):
        image = _pdf_page(content, name, page)
        (content, suffix), shape = _encoded(image), image.height / image.width
    elif _is_svg(content):
        suffix, shape = "svg", _svg_shape(content, name)
    else:
        content, suffix, shape = _raster(content, name)
    if len(content) > MAX_PICTURE_BYTES:
        raise InputError(f"{name} is over {MAX_PICTURE_BYTES:,} bytes. Export a smaller picture.")
    stem = re.sub(r"[^A-Za-z0-9_-]+", "-", Path(name).stem).strip("-")[:40] or "plant"
    path = folder / f"{stem}-{hashlib.sha256(content).hexdigest()[:8]}.{suffix}"
    write_atomic(path, content)
    return path, shape


def with_picture(draft: Draft, file: Path, height_over_width: float) -> Draft:
    """With this picture under what is there, waiting to be scaled."""
    if draft.picture and Path(draft.picture.file).name == file.name:
        return draft
    x, y, width = 0.0, 0.0, _GUESSED_WIDTH_M
    if draft.nodes:
        xy = positions([node.point for node in draft.nodes])[:, :2]
        (x, y), (across, up) = xy.min(axis=0).tolist(), np.ptp(xy, axis=0).tolist()
        width = max(across, up / height_over_width) or width
    bounds = (x, y, round(x + width, 3), round(y + width * height_over_width, 3))
    return replace(draft, picture=Picture(str(file), bounds, is_scaled=False))


def _is_pdf(content: bytes) -> bool:
    return content.startswith(b"%PDF-")


def _is_svg(content: bytes) -> bool:
    start = content[:4000].removeprefix(b"\xef\xbb\xbf").lstrip()
    return start.startswith(b"<") and b"<svg" in start


def _raster(content: bytes, name: str) -> tuple[bytes, str, float]:
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            opened = Image.open(io.BytesIO(content), formats=_FORMATS)
        if opened.width * opened.height > MAX_PIXELS:
            raise Image.DecompressionBombError
        opened.load()
    except Image.DecompressionBombError as error:
        raise InputError(f"{name} has over {MAX_PIXELS:,} pixels. Export it smaller.") from error
    except UnidentifiedImageError as error:
        raise InputError(f"{name} is no picture. Give a PNG, a JPEG, an SVG or a PDF.") from error
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(f"{name} is damaged ({error}). Export it again.") from error
    is_upright = opened.getexif().get(_EXIF_ORIENTATION, 1) == 1
    is_small = max(opened.size) <= _MOST_SIDE and len(content) <= MAX_PICTURE_BYTES
    if opened.format in ("PNG", "JPEG") and is_upright and is_small:
        return content, opened.format.lower(), opened.height / opened.width
    image = ImageOps.exif_transpose(opened).convert("RGBA")
    image.thumbnail((_MOST_SIDE, _MOST_SIDE))
    return *_encoded(image), image.height / image.width


def _encoded(image: Image.Image) -> tuple[bytes, str]:
    """As PNG, which keeps thin lines, unless that is too large, as it is for a photograph."""
    image.save(png := io.BytesIO(), "PNG")
    if png.tell() <= MAX_PICTURE_BYTES // 2:
        return png.getvalue(), "png"
    image.convert("RGB").save(jpeg := io.BytesIO(), "JPEG", quality=88)
    return jpeg.getvalue(), "jpeg"


def _pdf_page(content: bytes, name: str, number: int) -> Image.Image:
    try:
        import pypdfium2
    except ImportError as error:
        raise InputError(
            f"{name} is a PDF, which needs the pdf extra. Run: pip install 'iwsn[pdf]'"
        ) from error
    with _PDFIUM_LOCK:
        try:
            document = pypdfium2.PdfDocument(content)
            try:
                if not 1 <= number <= len(document):
                    raise InputError(f"{name} has {counted(len(document), 'page')}. Choose one.")
                page = document[number - 1]
                rendered = page.render(scale=_PDF_SIDE / max(page.get_size()))
                image: Image.Image = rendered.to_pil().copy()
            finally:
                document.close()
        except (pypdfium2.PdfiumError, ValueError) as error:
            raise InputError(
                f"{name}: the PDF cannot be read ({error}). Export it again."
            ) from error
    return image


def _svg_shape(content: bytes, name: str) -> float:
    root = re.search(r"<svg\b[^>]*", content[:20_000].decode(errors="replace"))
    given = dict(re.findall(r"""([\w:-]+)\s*=\s*["']([^"']*)""", root[0])) if root else {}
    size = given.get("viewBox") or f"{given.get('width')} {given.get('height')}"
    figures = [float(n) for n in re.findall(r"-?\d*\.?\d+(?:[eE][-+]?\d{1,2})?", size)][-2:]
    if len(figures) < 2 or min(figures) <= 0 or "%" in size:
        raise InputError(f"{name} does not say its size. Export it with a viewBox, or as PNG.")
    return figures[1] / figures[0]
