"""Rendering a frame as text, as a picture, or live in a window."""

import sys
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_env.simulator.protocols import Frame

RENDER_MODES = ("ansi", "rgb_array", "human")
Rendered = str | NDArray[np.uint8] | None


class Renderer:
    """Renders frames. "human" opens a window, or prints lines where there is no display."""

    def __init__(self, frames_per_second: float) -> None:
        self._pause = 1 / frames_per_second
        self._image: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_image": None}

    def render(self, frame: Frame, mode: str | None) -> Rendered:
        if mode == "ansi":
            return frame.as_text()
        if mode == "rgb_array":
            return frame.as_picture()
        if mode == "human":
            self._show(frame)
        return None

    def _show(self, frame: Frame) -> None:
        from matplotlib import pyplot

        if self._image is None:
            height, width, _ = frame.as_picture().shape
            figure = pyplot.figure("spectrum-env", figsize=(width / 80, height / 80), clear=True)
            axes = figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._image = axes.imshow(frame.as_picture())
            if figure.canvas.required_interactive_framework:
                figure.show()
        canvas = self._image.figure.canvas
        if canvas.required_interactive_framework:
            self._image.set_data(frame.as_picture())
            canvas.draw_idle()
            canvas.start_event_loop(self._pause)
        else:
            print(frame.as_text())
            if sys.stdout.isatty():
                time.sleep(self._pause)

    def close(self) -> None:
        if self._image is not None:
            from matplotlib import pyplot

            pyplot.close(self._image.figure)
            self._image = None
