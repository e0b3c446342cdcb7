"""The manual's tables are the stored figures, and those belong together."""

from bench import pages


def test_the_pages_are_written_from_the_stored_figures():
    for path in pages.PAGES:
        text = path.read_text("utf-8")
        assert pages.with_tables(text, pages.stored()) == text, "run python -m bench.pages"


def test_every_figure_is_of_a_commit_that_the_manual_names():
    manual = "".join(path.read_text("utf-8") for path in pages.PAGES)
    for record in pages.stored().values():
        assert "dirty" not in record["commit"]
        assert f"`{record['command']}` | {record['commit']} |" in manual


def test_a_marked_table_is_replaced_and_the_text_stays():
    results = [{"curves": {}}, {"title": "", "rows": [{"a": [1, 2, 9]}]}]
    records = {"part": {"commit": "abc", "results": results}}
    page = "Before.\n<!-- part 1 -->\n\n| old |\n| 1 |\n\nAfter.\n"
    table = "| a |\n| --- |\n| 2.00 (1.00 to 9.00) |\n\n<sub>Commit abc</sub>\n"
    assert pages.with_tables(page, records) == f"Before.\n<!-- part 1 -->\n\n{table}\nAfter.\n"
