"""What is drawn over and below the colours."""

import io

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from auxstage.converters import land
from auxstage.converters.quicklook import colours
from auxstage.converters.quicklook.results import Look

_INK, _PAPER = "#14181f", "#ffffff"


def add_geography(image: Image.Image) -> None:
    """Draw the shores and a labelled graticule over a world map, in place."""
    width, height = image.size
    # Twice as large, then reduced, to smooth the lines.
    lines = Image.new("L", (2 * width, 2 * height))
    pen = ImageDraw.Draw(lines)
    for step in range(1, 12):
        pen.line([(step * width / 6, 0), (step * width / 6, 2 * height)], 70, 2)
    for step in range(1, 6):
        pen.line([(0, step * height / 3), (2 * width, step * height / 3)], 120 if step == 3 else 70, 2)
    for shore in land.shores(2 * width):
        pen.line(shore, 220, 2)
    ink = image.convert("L").point(lambda brightness: 255 if brightness < 105 else 15)
    image.paste(ink.convert("RGB"), mask=lines.reduce(2))
    for latitude in range(-60, 90, 30):
        side = "N" if latitude > 0 else "S" if latitude else ""
        _label(image, 6, (90 - latitude) * height / 180, f"{abs(latitude)}°{side}", "lm")
    for longitude in range(-120, 180, 60):
        side = "E" if longitude > 0 else "W" if longitude else ""
        _label(image, (180 + longitude) * width / 360, height - 6, f"{abs(longitude)}°{side}", "mb")


def add_axes(image: Image.Image, down: str, across: str) -> None:
    """Label an image of a table, in place, with what runs down it and across it."""
    _label(image, 8, 8, f"down: {down}", "lt")
    _label(image, image.width - 8, image.height - 8, f"across: {across}", "rb")


def with_caption(image: Image.Image, look: Look) -> Image.Image:
    """Return a taller copy of the image, with the title, statistics and legend below it."""
    font, line = _font(image), 2 * _text_size(image)
    swatches = list(look.legend.entries) if look.legend.kind == "classes" else []
    swatches.append(look.legend.missing)
    has_scale = look.legend.kind == "scale" and bool(look.legend.entries)
    x, y, origins = line, image.height + (4 if has_scale else 2) * line, []
    for swatch in swatches:
        length = int(font.getlength(swatch.label)) + 3 * line // 2
        if x + length >= image.width:
            x, y = line, y + line
        origins.append((x, y))
        x += length
    page = Image.new("RGB", (image.width, y + line), _PAPER)
    page.paste(image)
    pen = ImageDraw.Draw(page)
    pen.text((line, image.height + line), _printable(f"{look.title}: {look.figures}"), _INK, font, "lm")
    for swatch, (x, y) in zip(swatches, origins, strict=True):
        pen.rectangle((x, y - line // 4, x + line // 2, y + line // 4), swatch.colour, _INK)
        pen.text((x + 3 * line // 4, y), swatch.label, _INK, font, "lm")
    if has_scale:
        entries, length = look.legend.entries, image.width - 2 * line
        bar = colours.ramp() if len(entries) > 1 else np.array([colours.rgb(entries[0].colour)], np.uint8)
        page.paste(Image.fromarray(bar[None]).resize((length, line // 2)), (line, image.height + 2 * line))
        for number in range(0, len(entries), 2):
            share = number / max(len(entries) - 1, 1)
            anchor = "lm" if share == 0 else "rm" if share == 1 else "mm"
            pen.text(
                (line + share * length, image.height + 3 * line), entries[number].label, _INK, font, anchor
            )
    return page


def as_png(image: Image.Image) -> bytes:
    """Return the image as the bytes of a PNG file, compressed for speed rather than size."""
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()


def _label(image: Image.Image, x: float, y: float, text: str, anchor: str) -> None:
    pen = ImageDraw.Draw(image)
    pen.text((x, y), _printable(text), _PAPER, _font(image), anchor, stroke_width=2, stroke_fill=_INK)


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def _text_size(image: Image.Image) -> int:
    return max(10, image.width // 80)


def _font(image: Image.Image) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(_text_size(image))
