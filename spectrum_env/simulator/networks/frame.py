"""One moment of a network: a bar for each resource's use, and one for each type's price."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_env.arrays import Floats, Integers
from spectrum_env.network import Network
from spectrum_env.simulator.drawing import BUSY, FREE, INK, MARGIN, PRICE, earnings_caption

MOST_BARS = 20  # in one column of the picture
COLUMN_WIDTH = 246  # pixels
ROW_HEIGHT = 32
LONGEST_NAME = 14


class Bar(NamedTuple):
    caption: str
    share: float  # of it that is filled


class NetworkFrame(NamedTuple):
    network: Network
    counts: Integers
    prices: Floats
    earnings: float
    elapsed: int

    def resource_bars(self) -> list[Bar]:
        in_use = self.counts @ np.array(self.network.uses)
        pairs = enumerate(zip(in_use, self.network.capacities, strict=True))
        return [Bar(f"resource {j}: {used}/{most}", used / most) for j, (used, most) in pairs]

    def price_bars(self) -> list[Bar]:
        bars = []
        columns = (self.network.names, self.counts, self.prices, self.network.max_price)
        for name, count, price, choke in zip(*columns, strict=True):
            offer = "no price"
            share = 0.0
            if self.elapsed > 0 and choke > 0:
                offer = "rejecting" if price >= choke else f"price {price:.2f}"
                share = price / choke
            label = "".join(char for char in name if char.isprintable())[:LONGEST_NAME]
            bars.append(Bar(f"{label}: {count} calls, {offer}", share))
        return bars

    def as_text(self) -> str:
        lines = [f"[{'#' * int(20 * b.share):.<20}] {b.caption}" for b in self.resource_bars()]
        lines += [bar.caption for bar in self.price_bars()]
        lines.append(earnings_caption(self.earnings, self.elapsed))
        return "\n".join(lines)

    def as_picture(self) -> NDArray[np.uint8]:
        from PIL import Image, ImageDraw, ImageFont

        halves = [(self.resource_bars(), BUSY), (self.price_bars(), PRICE)]
        most = max(len(bars) for bars, _ in halves)
        columns = math.ceil(most / MOST_BARS)  # in each half
        rows = math.ceil(most / columns)
        size = (2 * columns * COLUMN_WIDTH + MARGIN, ROW_HEIGHT * rows + 48)
        image = Image.new("RGB", size, "white")
        draw = ImageDraw.Draw(image)
        font = ImageFont.load_default(13)
        span = COLUMN_WIDTH - MARGIN
        for half, (bars, colour) in enumerate(halves):
            for index, bar in enumerate(bars):
                column, row = divmod(index, rows)
                left = MARGIN + (half * columns + column) * COLUMN_WIDTH
                top = 10 + row * ROW_HEIGHT
                draw.text((left, top), bar.caption, INK, font)
                draw.rectangle((left, top + 17, left + span, top + 24), FREE)
                if bar.share:
                    draw.rectangle((left, top + 17, left + span * bar.share, top + 24), colour)
        caption = earnings_caption(self.earnings, self.elapsed)
        draw.text((MARGIN, ROW_HEIGHT * rows + 20), caption, INK, font)
        return np.array(image)
