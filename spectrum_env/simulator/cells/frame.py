"""One moment of a cell, as text or as a picture: its channels, its price and its earnings."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_env.cell import AnyCell, is_hidden
from spectrum_env.simulator.drawing import BUSY, FREE, INK, MARGIN, PRICE, earnings_caption

WIDTH = 480  # pixels
HEIGHT = 256
TILES_HEIGHT = 110
MOST_TILES = 1000  # beyond this, a tile stands for several channels
MOST_CHARACTERS = 40


class CellFrame(NamedTuple):
    cell: AnyCell
    phase: int
    occupancy: int
    price: float
    earnings: float
    elapsed: int

    def captions(self) -> tuple[str, str, str]:
        channels = f"{self.occupancy}/{self.cell.channels} channels busy"
        if len(self.cell.phases) > 1 and not is_hidden(self.cell):
            channels += f", phase {self.phase}"
        price = f"price {self.price:.2f}"
        if self.elapsed <= 0:
            price = "no price yet"
        elif self.price >= self.cell.max_price:
            price += " (rejecting)"
        return channels, price, earnings_caption(self.earnings, self.elapsed)

    def tiles(self, most: int) -> tuple[int, int]:
        """How many tiles to draw, and how many of them busy. All are busy only in a full cell."""
        total = min(self.cell.channels, most)
        return total, self.occupancy * total // self.cell.channels

    def as_text(self) -> str:
        total, busy = self.tiles(MOST_CHARACTERS)
        return f"[{'#' * busy}{'.' * (total - busy)}] " + " | ".join(self.captions())

    def as_picture(self) -> NDArray[np.uint8]:
        from PIL import Image, ImageDraw, ImageFont

        image = Image.new("RGB", (WIDTH, HEIGHT), "white")
        draw = ImageDraw.Draw(image)
        font = ImageFont.load_default(17)
        for caption, top in zip(self.captions(), (12, 162, 220), strict=True):
            draw.text((MARGIN, top), caption, INK, font)

        span = WIDTH - 2 * MARGIN
        total, busy = self.tiles(MOST_TILES)
        rows = math.ceil(math.sqrt(total * TILES_HEIGHT / span) - 0.5) or 1
        columns = math.ceil(total / rows)
        side = min(span // columns, TILES_HEIGHT // rows)
        inner = side - 2 - side // 12
        for tile in range(total):
            row, column = divmod(tile, columns)
            left = MARGIN + column * side
            top = 42 + row * side
            draw.rectangle((left, top, left + inner, top + inner), BUSY if tile < busy else FREE)

        draw.rectangle((MARGIN, 190, MARGIN + span, 204), FREE)
        if self.elapsed > 0:
            filled = span * self.price / self.cell.max_price
            draw.rectangle((MARGIN, 190, MARGIN + filled, 204), PRICE)
        return np.array(image)
