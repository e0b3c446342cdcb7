import pytest
from scenes import photos_of

from lestereo_gpu import Settings
from lestereo_gpu.backends.cpu.backend import CpuBackend
from lestereo_gpu.model.pair import Range
from lestereo_gpu.stages.costs import costs
from lestereo_gpu.stages.problem import Problem


@pytest.mark.parametrize(("strict", "span", "margin"), [(True, (2, 9), 5), (False, (1, 10), 0)])
def test_a_range_has_a_margin_or_is_padded(pair, strict, span, margin):
    settings = Settings(strict_range=strict)
    problem = Problem(photos_of(*pair[:2]), Range(2, 9), settings)
    left, right = costs(problem, CpuBackend(settings), print)
    assert (left.span, left.margin) == (span, margin)
    assert (right.span, right.margin) == ((-span[1], -span[0]), margin)
