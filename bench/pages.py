"""Writes the manual's tables from the stored figures: `python -m bench.pages`.

In a page, `<!-- PART N -->` stands before that part's N-th table, from 1, and `<!-- origin -->`
before the table of commands. A line below each part's table names its commit.
"""

import json
import re
from pathlib import Path
from typing import Any

from bench.output import Table, markdown

FIGURES = Path(__file__).with_name("figures")
_ROOT = Path(__file__).parents[1]
PAGES = [_ROOT / "README.md", *sorted((_ROOT / "docs").glob("*.md"))]
_MARKED_TABLE = re.compile(r"(<!-- (\w+) ?(\d*) -->\n)\n?(?:\|.*\n)*(?:\n<sub>Commit .*\n)?")


def stored() -> dict[str, Any]:
    return {path.stem: json.loads(path.read_text()) for path in sorted(FIGURES.glob("*.json"))}


def with_tables(page: str, records: dict[str, Any]) -> str:
    def table(name: str, number: str) -> Table:
        if name == "origin":
            origins = {(r["command"], r["commit"], r["hardware"]) for r in records.values()}
            rows = [(f"`{command}`", *rest) for command, *rest in sorted(origins)]
            return Table(
                "", [dict(zip(("command", "commit", "hardware"), row, strict=True)) for row in rows]
            )
        tables = [Table(**item) for item in records[name]["results"] if "rows" in item]
        return tables[int(number) - 1]

    def render(mark: re.Match[str]) -> str:
        commit = f"\n<sub>Commit {records[mark[2]]['commit']}</sub>\n" if mark[3] else ""
        return f"{mark[1]}\n{markdown(table(mark[2], mark[3]))}{commit}"

    return _MARKED_TABLE.sub(render, page)


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(with_tables(path.read_text("utf-8"), stored()), "utf-8")
