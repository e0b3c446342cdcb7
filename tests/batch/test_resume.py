"""What a batch skips after an upgrade. tests/releases has the batches that releases stored."""

import json

import pytest
from commands import record, statuses, succeed
from scenes import make_pairs


@pytest.fixture
def batch(tmp_path):
    source, out = make_pairs(tmp_path / "in", "a"), tmp_path / "out"

    def status(*flags):
        succeed("batch", source, "--out", out, *flags)
        return statuses(out)["a"]

    return status


@pytest.mark.parametrize("flags", [[], ["--smoothness", 0.8], ["--smoothness", 0.6]])
def test_the_same_command_is_skipped_after_an_upgrade(batch, request, flags):
    assert batch(*flags) == "done"
    request.getfixturevalue("later_release")
    assert batch(*flags) == "skipped"


def test_asking_for_the_retuned_value_is_a_change_and_so_is_leaving_it(batch, request):
    batch()
    request.getfixturevalue("later_release")
    assert batch("--smoothness", 0.6) == "done"
    assert batch() == "skipped"
    assert batch("--smoothness", 0.8) == "done"
    assert batch() == "done"


def test_a_new_setting_counts_once_it_is_named(batch, request, tmp_path):
    batch()
    request.getfixturevalue("later_release")
    (tmp_path / "new.toml").write_text("novelty = 4")
    assert [batch("--config", tmp_path / "new.toml") for _ in range(2)] == ["done", "skipped"]


def test_redo_takes_the_preset_of_today_and_is_no_change(batch, request, tmp_path):
    batch()
    request.getfixturevalue("later_release")
    assert batch("--redo") == "done"
    assert record(tmp_path / "out/a")["settings"]["smoothness"] == 0.6
    assert batch() == "skipped"


@pytest.mark.parametrize("preset", ["balanced", {"balanced": 3}, {"balanced": {}}])
def test_an_edited_record_is_redone(batch, tmp_path, preset):
    batch()
    edited = record(tmp_path / "out/a") | {"preset": preset}
    (tmp_path / "out/a/run.json").write_text(json.dumps(edited))
    assert batch() == "done"
