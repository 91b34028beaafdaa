#!/usr/bin/python3
"""Draws a terminal's capture as SVG. The picture of `fairdisk top` is made with:

    tmux capture-pane -e -N -p | scripts/terminal_svg.py > docs/images/top.svg
"""

import re
import sys
from dataclasses import dataclass, replace
from html import escape

CELL_WIDTH, CELL_HEIGHT, MARGIN = 8.4, 20, 16
BACKGROUND, FOREGROUND, BRIGHT, FAINT = "#161b22", "#c9d1d9", "#f0f6fc", "#727c88"
COLOURS = {31: "#ff7b72", 32: "#56d364", 33: "#e3b341", 35: "#d2a8ff", 36: "#56c8dd", 39: ""}

# Fonts differ on these, so they are drawn, as terminals do. Each path starts at its cell's middle.
SHAPES = {"│": "m0-10v20", "├": "m0-10v20m0-10h4.2", "└": "m0-10v10h4.2", "─": "m-4.2 0h8.4",
          "■": "m-2.7-4h5.4v8h-5.4z", "□": "m-2.7-4h5.4v8h-5.4z", "·": "m-.6 0h1.2"}


@dataclass(frozen=True)
class Pen:
    colour: str = ""
    bold: bool = False
    faint: bool = False
    reverse: bool = False

    def after(self, code: int) -> "Pen":
        changed = {0: Pen(), 1: replace(self, bold=True), 2: replace(self, faint=True),
                   7: replace(self, reverse=True)}
        return changed.get(code, replace(self, colour=COLOURS.get(code, self.colour)))

    def ink(self) -> str:
        return self.colour or (FAINT if self.faint else BRIGHT if self.bold else FOREGROUND)


def draw(text: str, column: int, row: int, pen: Pen) -> list[str]:
    left, middle = MARGIN + column * CELL_WIDTH, MARGIN + (row + 0.5) * CELL_HEIGHT
    parts, ink = [], pen.ink()
    if pen.reverse:
        parts.append(f'<rect x="{left:g}" y="{middle - CELL_HEIGHT / 2:g}" '
                     f'width="{len(text) * CELL_WIDTH:g}" height="{CELL_HEIGHT}" fill="{ink}"/>')
        ink = BACKGROUND
    shapes = "".join(SHAPES)
    for match in re.finditer(rf"([{shapes}])\1*|[^ {shapes}]+", text):
        word, x = match[0], left + match.start() * CELL_WIDTH
        if shape := match[1]:
            centres = [x + (n + 0.5) * CELL_WIDTH for n in range(len(word))]
            path = "".join(f"M{centre:g} {middle:g}{SHAPES[shape]}" for centre in centres)
            parts.append(f'<path d="{path}" stroke="{ink}" fill="{ink if shape == "■" else "none"}"/>')
        else:
            weight = ' font-weight="bold"' if pen.bold else ""
            parts.append(f'<text x="{x:g}" y="{middle + 5:g}" textLength="{len(word) * CELL_WIDTH:g}" '
                         f'fill="{ink}"{weight}>{escape(word)}</text>')
    return parts


def picture(capture: str) -> str:
    lines = capture.splitlines()
    parts, pen, columns = [], Pen(), 0
    for row, line in enumerate(lines):
        column = 0
        for codes, text in re.findall(r"\x1b\[([\d;]*)m|([^\x1b]+)", line):
            for code in [] if text else codes.split(";"):
                pen = pen.after(int(code or 0))
            parts += draw(text, column, row, pen) if text else []
            column += len(text)
        columns = max(columns, column)
    width, height = 2 * MARGIN + columns * CELL_WIDTH, 2 * MARGIN + len(lines) * CELL_HEIGHT
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" viewBox="0 0 {width:g} {height}" '
        'font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="14">',
        f'<rect width="100%" height="100%" rx="8" fill="{BACKGROUND}"/>', *parts, "</svg>"])


if __name__ == "__main__":
    print(picture(sys.stdin.read()))
