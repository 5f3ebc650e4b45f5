"""Time against size as SVG: a panel for each family of work, with logarithmic axes."""

import math
from dataclasses import dataclass
from html import escape

from work import Row, Verdict

WIDTH, HEIGHT = 360, 260
LEFT, TOP, RIGHT, BOTTOM = 64, 36, 340, 212
LEGEND_HEIGHT = 30
COLUMNS = 3
COLOURS = ["#0072b2", "#56b4e9", "#d55e00", "#009e73", "#cc79a7", "#e69f00"]


@dataclass(frozen=True)
class Axis:
    """Maps exponents of ten to pixels."""

    ticks: range
    start: int
    end: int

    @classmethod
    def around(cls, exponents: list[float], start: int, end: int) -> "Axis":
        least, most = math.floor(min(exponents)), math.floor(max(exponents)) + 1
        step = math.ceil((most - least) / 5)
        return cls(range(least, most + step, step), start, end)

    def place(self, exponent: float) -> float:
        share = (exponent - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)


def text(x: float, y: float, words: str, attributes: str = 'text-anchor="middle"') -> str:
    return f'<text x="{x}" y="{y}" {attributes}>{escape(words)}</text>'


def power(exponent: int) -> str:
    return f"{10.0**exponent:g}" if -3 <= exponent <= 3 else f"1e{exponent}"


def panel(family: str, rows: list[Row], colours: dict[str, str]) -> list[str]:
    curves: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        if row.reading:
            curves.setdefault(row.tool, []).append(
                (float(row.reading.states.log10()), math.log10(row.seconds))
            )
    x = Axis.around([size for curve in curves.values() for size, _ in curve], LEFT, RIGHT)
    y = Axis.around([time for curve in curves.values() for _, time in curve], BOTTOM, TOP)
    parts = [
        text((LEFT + RIGHT) / 2, TOP - 14, family, 'text-anchor="middle" font-weight="bold"'),
        text((LEFT + RIGHT) / 2, BOTTOM + 36, "states"),
        text(-(TOP + BOTTOM) / 2, 18, "seconds", 'text-anchor="middle" transform="rotate(-90)"'),
    ]
    for tick in x.ticks:
        parts.append(f'<path d="M{x.place(tick)} {TOP}V{BOTTOM}" stroke="#ddd"/>')
        parts.append(text(x.place(tick), BOTTOM + 18, power(tick)))
    for tick in y.ticks:
        parts.append(f'<path d="M{LEFT} {y.place(tick)}H{RIGHT}" stroke="#ddd"/>')
        parts.append(text(LEFT - 6, y.place(tick) + 4, power(tick), 'text-anchor="end"'))
    for tool, curve in curves.items():
        dots = [(x.place(size), y.place(time)) for size, time in sorted(curve)]
        points = " ".join(f"{across},{down}" for across, down in dots)
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colours[tool]}" stroke-width="2"/>')
        parts += [
            f'<circle cx="{across}" cy="{down}" r="4" fill="{colours[tool]}"/>' for across, down in dots
        ]
    return parts


def as_svg(rows: list[Row]) -> str:
    answered = [row for row in rows if row.verdict == Verdict.ANSWERED]
    colours = dict(zip(dict.fromkeys(row.tool for row in answered), COLOURS, strict=False))
    families = list(dict.fromkeys(row.work.family for row in answered))
    parts = ['<rect width="100%" height="100%" fill="white"/>']
    for position, (tool, colour) in enumerate(colours.items()):
        parts.append(f'<circle cx="{LEFT + 165 * position}" cy="16" r="5" fill="{colour}"/>')
        parts.append(text(LEFT + 165 * position + 10, 20, tool, ""))
    for position, family in enumerate(families):
        down, across = divmod(position, COLUMNS)
        parts.append(f'<g transform="translate({across * WIDTH} {LEGEND_HEIGHT + down * HEIGHT})">')
        parts += [*panel(family, [row for row in answered if row.work.family == family], colours), "</g>"]
    size = f'width="{COLUMNS * WIDTH}" height="{LEGEND_HEIGHT + math.ceil(len(families) / COLUMNS) * HEIGHT}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    return "\n".join([opening, *parts, "</svg>\n"])
