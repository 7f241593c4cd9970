"""The colours and captions that the frames of a cell and of a network share."""

MARGIN = 20  # pixels
BUSY = "#0072b2"
FREE = "#e3e7eb"
PRICE = "#e69f00"
INK = "#1c2733"


def earnings_caption(earnings: float, elapsed: int) -> str:
    return f"earnings {earnings:,.2f} in {max(elapsed, 0):,} steps"
