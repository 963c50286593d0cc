"""Numbers with decimal commas, thousands separators and marks for what was withheld."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.data.ledger import Ledger, counted
from spacetime_sir.data.tables.codes import Quantity, doubtful_code, lone_value, missing_codes
from spacetime_sir.data.tables.table import Cells, Table, are_digits, quoted

WITHHELD = -np.inf
"""Stands for a suppressed value, which unlike an empty one is known not to be zero."""

_EMPTY = {"", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "null", "none", "nd", "<na>", "nat", "\\n", "missing", "?"}
_MARKS = re.compile(r"[-.\u2013\u2014\u2026]+")
_BELOW = re.compile(r"(<|less than|fewer than|under|<=|\u2264) ?(\d{1,9})")
_BETWEEN = re.compile(r"(\d) ?(?:-|\u2013|to) ?(\d\d?)")
# Wider than a mark of suppression, and so taken for a range only in a column that is known to hold counts.
_BAND = re.compile(r"(\d{1,3}) ?(?:-|\u2013|to) ?(\d{1,3})")
_WITHHELD = re.compile(
    rf"{_BELOW.pattern}|{_BETWEEN.pattern}|[*\u2020\u2021^~:]+|[(\[]?[xsdcnuz][)\]]?|(data )?suppressed|supp\.?"
    r"|withheld|masked|redacted|censored|not (available|reported|applicable|shown)|no data|unknown|nr"
    r"|unreliable|unstable|insufficient( data)?|data not available|dsu|lne|n\.?p\.?|not published"
)
_UNRELIABLE = "F"  # Statistics Canada's mark, which outside a column of numbers is a sex
_DECORATION = str.maketrans({"\u2212": "-"} | dict.fromkeys("%$\u20ac\u00a3"))
_SPACED = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:[{other}]\d\d(?=.*\d{{3}}))*(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


# As programs write numbers. 1.234 is left out, since its point may part the thousands.
_PLAIN = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d+\.\d+", re.ASCII)


def _bare(text: str) -> str:
    text = _SPACED.sub("", text.translate(_DECORATION).lower().removesuffix("(unreliable)").strip())
    return "-" + text.strip("()-") if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text) else text


def _marks(bare: str) -> str:
    """The decimal marks under which a text is a number."""
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(bare))


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) or _marks(_bare(text)))


def is_nameless(text: str) -> bool:
    """Whether a cell stands for no id or name. Stricter than ``is_blank``: ND is a state, and Nan a province."""
    return text in ("", "NA", "N/A", "n/a", "#N/A", "nan", "NaN", "NULL", "null", "None", "<NA>", "-", ".")


def nameless_among(ids: Collection[str]) -> set[str]:
    """Those of a column's distinct texts that stand for no region. Among two-letter codes NA is Namibia, or Naples."""
    nameless = set(filter(is_nameless, ids))
    letters = sum(len(text) <= 2 and text.isalpha() and text.isupper() for text in ids if text not in nameless)
    return nameless - {"NA"} if "NA" in nameless and letters >= 0.8 * (len(ids) - len(nameless)) else nameless


def is_blank(text: str) -> bool:
    return text.lower() in _EMPTY or bool(_MARKS.fullmatch(text))


def is_value(text: str) -> bool:
    """Whether a cell holds a number or stands for a withheld one."""
    return text.isdigit() or is_number(text) or bool(_WITHHELD.fullmatch(text.lower()))


@dataclass(frozen=True)
class NumberColumn:
    """One column of numbers, or several end to end.

    Attributes:
        decimal: The user's word on the decimal mark.
        spare: Marks the cells that can be done without, so that one which is no number counts as empty.
    """

    table: Table
    columns: Sequence[int]
    quantity: Quantity
    decimal: str | None = None
    spare: np.ndarray | None = None

    @cached_property
    def cells(self) -> Cells:
        return self.table.cells(*self.columns)

    def read(self, ledger: Ledger) -> np.ndarray:
        """Each cell's number: NaN if empty, and ``WITHHELD`` if suppressed or coded as missing."""
        numbers = self._parsed(ledger)
        distinct = np.unique(numbers[np.isfinite(numbers)])
        codes = missing_codes(distinct, self.quantity)
        doubtful = doubtful_code(np.setdiff1d(distinct, codes), self.quantity)
        # Chance does not repeat a count that stands so far apart.
        if (
            self.quantity == "count"
            and doubtful
            and doubtful > 99
            and (numbers == doubtful)[self.cells.codes].sum() > 2
        ):
            codes, doubtful = np.append(codes, doubtful), None
        if (coded := np.isin(numbers, codes)).any():
            ledger.note(
                "missing-code",
                f"{self._where(int(coded.argmax()))}: {listing(f'{code:.12g}' for code in codes)} was taken as a code "
                f"for a missing value, in {counted(coded[self.cells.codes].sum(), 'cell')}.",
            )
            numbers[coded] = WITHHELD
        if (huge := (numbers > WITHHELD) & (np.abs(numbers) > (1e100 if self.quantity == "covariate" else 1e12))).any():
            raise self._refusal(int(huge.argmax()), "is too large to be true. Correct it")
        if (lone := doubtful or lone_value(np.setdiff1d(distinct, codes), self.quantity)) is not None:
            ledger.note(
                "outlier",
                f"{self._where(int(np.argmax(numbers == lone)))}: {lone:,.12g} is far from every other value. It is "
                "kept; if it stands for a missing value, empty the cell.",
            )
        return numbers[self.cells.codes]

    def plain(self) -> np.ndarray:
        """Each cell's number as written, for flags and weights."""
        return self._parsed(Ledger())[self.cells.codes]

    def bounds(self, numbers: np.ndarray, unstated: tuple[float, float] | None) -> np.ndarray | None:
        """The least and the most that each count can be, as two rows; None if no count has a range.

        ``unstated`` is the range of a mark that gives none.
        """
        if not (unknown := ~np.isfinite(numbers)).any():
            return None
        ranges = np.array([_stated_range(x) or unstated or (WITHHELD, WITHHELD) for x in self.cells.values]).T
        bounds = np.where(unknown, ranges[:, self.cells.codes], numbers)
        return bounds if np.isfinite(bounds[0, unknown]).any() else None

    def _parsed(self, ledger: Ledger) -> np.ndarray:
        """The number of each distinct text."""
        if are_digits(self.cells.values):
            return np.minimum([float(text or "nan") for text in self.cells.values], 1e300)
        numbers = np.full(len(self.cells.values), np.nan)
        pointed: dict[int, str] = {}
        marked: dict[int, str] = {}
        is_count = self.quantity == "count"
        for i, text in enumerate(self.cells.values):
            if text.isascii() and text.isdigit():
                numbers[i] = min(float(text), 1e300)
            elif _PLAIN.fullmatch(text):
                pointed[i] = text
            elif _WITHHELD.fullmatch(text.lower()) or text == _UNRELIABLE or (is_count and _stated_range(text)):
                numbers[i] = WITHHELD
            elif not is_blank(text):
                marked[i] = _bare(text)
        if len(pointed) > len(marked) and self.decimal != "comma":
            mark, numbers[list(pointed)] = ".", np.clip([float(text) for text in pointed.values()], -1e300, 1e300)
        else:
            marked = dict(sorted((marked | pointed).items()))
            mark = self._decimal_mark(marked, numbers[np.isfinite(numbers)], ledger)
        for i, text in marked.items():
            if not _FORMS[mark].fullmatch(text):
                if self.spare is not None and self.spare[self.cells.codes == i].all():
                    continue
                other = _marks(text) and f" with the decimal mark {mark!r} that this column uses"
                raise self._refusal(i, f"is not a number{other}. Correct it, or leave the cell empty if it is missing")
            numbers[i] = min(max(float(text.replace("," if mark == "." else ".", "").replace(",", ".")), -1e300), 1e300)
        return numbers

    def _decimal_mark(self, marked: dict[int, str], plain: np.ndarray, ledger: Ledger) -> str:
        if mark := {"point": ".", "comma": ",", None: None}[self.decimal] or _evident(marked.values()):
            return mark
        if not (doubts := {i: text for i, text in marked.items() if re.search("[.,]", text) and _marks(text)}):
            return "."
        first, example = next(iter(doubts.items()))
        mark = _customary(list(doubts.values()), self.table, self.quantity, bool(plain.any()))
        if mark is None:
            raise self._refusal(first, "can be read in two ways. Give --decimal point or --decimal comma")
        if mark != "." or self.quantity != "covariate" or "," in example:
            role = "decimals" if mark in example else "thousands"
            ledger.decide(self.table.name, "numbers", f"{example} has {role}", "see --decimal")
        return mark

    def _where(self, value: int) -> str:
        column, row = divmod(int(np.argmax(self.cells.codes == value)), len(self.table))
        return f"{self.table.place(row)}, column {self.table.header[self.columns[column]]}"

    def _refusal(self, value: int, cause: str) -> InputError:
        return InputError(f"{self._where(value)}: {quoted(self.cells.values[value])} {cause}.")


def _stated_range(text: str) -> tuple[float, float] | None:
    if below := _BELOW.fullmatch(text.lower()):
        return 0.0, max(float(below[2]) - (below[1] not in ("<=", "\u2264")), 0.0)
    between = _BAND.fullmatch(text.lower())
    return (float(between[1]), float(between[2])) if between and int(between[1]) <= int(between[2]) else None


def _evident(texts: Iterable[str]) -> str | None:
    """The decimal mark that most of the unmistakable numbers use."""
    votes = [marks for marks in map(_marks, texts) if len(marks) == 1]
    return max(".,", key=votes.count) if votes else None


def _customary(texts: list[str], table: Table, quantity: Quantity, others_are_plain: bool) -> str | None:
    """The decimal mark where every number that has a mark looks like 1,234 or 1.234."""
    seen = {mark for text in texts for mark in ".," if mark in text}
    if len(seen) > 1:
        return None
    mark = seen.pop()
    other = "," if mark == "." else "."
    if quantity != "covariate":
        # Counts written as 3.000 and 7.000 are padded with zeros, not all round thousands.
        padded = not others_are_plain and all(text.endswith("000") for text in texts)
        if padded and mark == "." and table.separator != ";":
            return "."
        foreign = mark == "." and table.separator == ","
        return None if foreign or (padded and quantity == "count" and table.separator != ",") else other
    if table.separator in (",", "") or (mark == "." and table.separator != ";"):
        return "." if mark == "." or table.separator == "," else None
    return _evident(_bare(cell) for row in range(min(len(table), 200)) for cell in table.row(row))
