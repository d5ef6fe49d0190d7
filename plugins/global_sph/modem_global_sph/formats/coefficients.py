"""What ModEM's parameter and source files (.prm) share: blocks of spherical-harmonic coefficients."""

from typing import NamedTuple

from modem_core.formats.text import TextFile, shown, to_number

_MAX_DEGREE = 360


class Row(NamedTuple):
    values: list[float]
    frozen: bool


class Heading:
    """A line of keywords, each followed by its numbers: `log degree 9 layer 650`."""

    def __init__(self, text: TextFile, what: str) -> None:
        self.text, self.words = text, [word.lower() for word in text.next_words(what)]
        self.line = text.line

    def number(self, keyword: str, default: float | None = None, place: int = 1) -> float:
        if keyword not in self.words and default is not None:
            return default
        if keyword not in self.words[:-place]:
            raise self.text.fault(f"expected the word '{keyword}' and its value", self.line)
        return self.text.number(self.words[self.words.index(keyword) + place], keyword, self.line)

    def count(self, keyword: str, least: int, most: int) -> int:
        value = self.number(keyword)
        if value != round(value) or not least <= value <= most:
            raise self.text.fault(f"'{keyword}' must be a whole number from {least} to {most}", self.line)
        return int(value)


def read_block_count(text: TextFile, keyword: str) -> int:
    """Take the first line, `Format: harmonic layers 5 degree 9`."""
    heading = Heading(text, "its first line")
    if heading.words[:2] != ["format:", "harmonic"]:
        raise text.fault("the file must begin with 'Format: harmonic'")
    return heading.count(keyword, 1, 10_000)


def read_rows(heading: Heading, columns: int) -> dict[tuple[int, int], Row]:
    """Take the caption under a heading and its rows `l m value… min max range|const`."""
    text, degree = heading.text, heading.count("degree", 0, _MAX_DEGREE)
    if to_number(text.next_words("the coefficients")[0]) is not None:
        text.line -= 1

    rows: dict[tuple[int, int], Row] = {}
    for _ in range((degree + 1) ** 2):
        words = text.next_words(f"all {(degree + 1) ** 2} coefficients up to degree {degree}")
        if len(words) < 2 + columns or to_number(words[0]) is None:
            raise text.fault(
                f"expected a row of coefficients for degree {degree}, not {shown(' '.join(words))}"
            )
        n, m, *values = (text.number(word, "a coefficient") for word in words[: 2 + columns])
        if (n, m) != (round(n), round(m)) or not abs(m) <= n <= degree:
            raise text.fault(f"there is no term with l = {n:g} and m = {m:g} up to degree {degree}")
        if (n, m) in rows:
            raise text.fault(f"the term with l = {n:g} and m = {m:g} is given twice")
        rows[int(n), int(m)] = Row(values, words[-1].lower() == "const")
    return rows
