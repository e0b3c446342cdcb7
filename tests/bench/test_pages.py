"""The manual's tables are the stored figures, and those belong together."""

from bench import pages


def test_the_pages_are_written_from_the_stored_figures():
    for path in pages.PAGES:
        text = path.read_text("utf-8")
        assert pages.with_tables(text, pages.stored()) == text, "run python -m bench.pages"


def test_all_figures_are_of_one_commit_and_one_machine():
    ((commit, _),) = {(one["commit"], one["hardware"]) for one in pages.stored().values()}
    assert "dirty" not in commit


def test_a_marked_table_is_replaced_and_the_text_stays():
    records = {"part": {"results": [{"curves": {}}, {"title": "", "rows": [{"a": [1, 2, 9]}]}]}}
    page = "Before.\n<!-- part 1 -->\n\n| old |\n| 1 |\n\nAfter.\n"
    table = "| a |\n| --- |\n| 2.00 (1.00 to 9.00) |\n"
    assert pages.with_tables(page, records) == f"Before.\n<!-- part 1 -->\n\n{table}\nAfter.\n"
