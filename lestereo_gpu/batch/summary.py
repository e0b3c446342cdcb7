"""The outcomes of a batch as summary.json and summary.csv."""

import csv
import io
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from lestereo_gpu.batch.listing import Listing
from lestereo_gpu.batch.sources import SUMMARY_FILES
from lestereo_gpu.batch.task import Outcome
from lestereo_gpu.io.atomic import write_files
from lestereo_gpu.results.scores import COLUMNS

FORMAT_VERSION = 1
_KEYS = ("name", "status", "left", "right", "seconds", "warnings", "error", "scores")

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_MONTH = (
    "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|t?ember|ober)?"
)
_NOT_TEXT = re.compile(
    r"\s*[=+\-@].*|[\t\r'].*|[0-9][0-9.,:/ %-]*(e[-+]?[0-9]+|[ap]m?)?|true|false"
    rf"|(?=.*[0-9])[0-9./ -]*{_MONTH}[0-9.,/ -]*",
    re.I | re.S,
)
# Where lists are split at semicolons or tabs, a formula may also start after one.
_LATER_FORMULA = re.compile(r'(?<=[;\t\n\r])(?=[ "]*[=+\-@])')


def write_summary(out: Path, listing: Listing, outcomes: Mapping[str, Outcome]) -> Counter[str]:
    """Lists the pairs in order, as pending if they have no outcome. Counts each status."""
    pairs: list[dict[str, Any]] = []
    for entry in listing.entries:
        outcome = outcomes.get(entry.name) or Outcome(entry, "pending")
        known = entry._asdict() | vars(outcome)
        pairs.append({key: known[key] for key in _KEYS})
    counts = Counter(pair["status"] for pair in pairs)
    summary = {"format_version": FORMAT_VERSION, "counts": counts, "unpaired": listing.unpaired}
    summary["warnings"] = listing.warnings

    table = io.StringIO()
    writer = csv.writer(table)
    plain = ["name", "status", "left", "right", "seconds", "error"]
    figures = sorted({name for pair in pairs for name in pair["scores"]})
    writer.writerow([*plain, "warnings", *figures])
    for pair in pairs:
        codes = " ".join(warning["code"] for warning in pair["warnings"])
        cells = [_cell(pair[name]) for name in plain]
        writer.writerow([*cells, codes, *map(pair["scores"].get, figures)])
    # Spreadsheets need the byte-order mark to read anything beyond ASCII.
    encoding = "ascii" if table.getvalue().isascii() else "utf-8-sig"
    text = json.dumps(summary | {"pairs": pairs}) + "\n"
    contents = table.getvalue().encode(encoding, "backslashreplace"), text.encode()
    write_files(out, zip(SUMMARY_FILES, contents, strict=True))
    return counts


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    return "'" * bool(_NOT_TEXT.fullmatch(value)) + _LATER_FORMULA.sub("'", value)


def closing_lines(outcomes: Iterable[Outcome]) -> Iterator[str]:
    """The mean scores, each over the pairs that have it, and the warnings by kind."""
    figures, codes = defaultdict(list), Counter[str]()
    for outcome in outcomes:
        codes.update(warning["code"] for warning in outcome.warnings)
        for name, value in outcome.scores.items():
            figures[name].append(value)
    for region in ("nonocc", "all"):
        if scored := len(figures[f"bad1.0_{region}"]):
            found = ((column, figures[f"{column}_{region}"]) for column in COLUMNS)
            means = ", ".join(f"{column} {fmean(values):.2f}" for column, values in found if values)
            yield f"mean scores of {_pluralize(scored, 'pair')} ({region}): {means}"
    kinds = ", ".join(f"{count} {code}" for code, count in codes.most_common())
    yield _pluralize(codes.total(), "warning") + f": {kinds}" * bool(kinds)


def _pluralize(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"
