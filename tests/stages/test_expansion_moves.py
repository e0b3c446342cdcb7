import pytest
from scenes import CPU, images_of

from lestereo_gpu import Settings
from lestereo_gpu.core.pair import Range
from lestereo_gpu.stages.costs import matching_costs
from lestereo_gpu.stages.expansion_moves import pose_views
from lestereo_gpu.stages.types import StereoPair


@pytest.mark.parametrize(("strict", "span", "margin"), [(True, (2, 9), 5), (False, (1, 10), 0)])
def test_a_range_has_a_margin_or_is_padded(pair, strict, span, margin):
    settings = Settings(strict_range=strict)
    pair = StereoPair(images_of(*pair[:2]), None, Range(2, 9), None)
    left, right = pose_views(pair, matching_costs(CPU, pair, settings), None, settings)
    assert (left.disparity_range, left.margin) == (span, margin)
    assert (right.disparity_range, right.margin) == ((-span[1], -span[0]), margin)
