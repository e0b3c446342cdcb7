from bench.context import Context
from bench.frame import frame
from lestereo_gpu.device import discovery


def table(tmp_path):
    (found,) = frame(Context(None, tmp_path, 1, ("fast",), "fast", quick=True))
    return found.title, {row.pop("stage"): row for row in found.rows}


def test_each_stage_is_timed_beside_its_simulated_figure(standin_gpu, tmp_path):
    title, rows = table(tmp_path)
    assert discovery.describe(0)["device"] in title
    total = rows.pop("all")
    for column in ("device cuts, ms", "host cuts, ms"):
        times = [row[column][0] for row in rows.values()]
        assert min(times) >= 0 and rows["left view"][column][0] > 0
        assert abs(sum(times) / total[column][0] - 1) < 0.01
    assert 0 < rows["left view"]["simulated RTX 3070, ms"] < total["simulated RTX 3070, ms"]


def test_nothing_is_measured_without_a_gpu(monkeypatch, tmp_path):
    monkeypatch.setattr(discovery, "driver_installed", lambda: False)
    title, rows = table(tmp_path)
    assert "no GPU" in title
    assert list(rows["all"]) == ["simulated RTX 3070, ms"]
