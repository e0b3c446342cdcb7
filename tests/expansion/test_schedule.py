import pytest

from lestereo_gpu import Settings
from lestereo_gpu.core.pair import Range
from lestereo_gpu.expansion.schedule import Proposer, Rule, fit_to_size, plan_level, pyramid_levels

SHAPE, SPAN = (375, 450), Range(0, 58)


def test_the_schedule_of_the_authors_program():
    settings = Settings.preset("le-gf", warmup=2, iterations=5, ransac=1)
    iterations = plan_level(settings, SHAPE, 0, 0, SPAN)
    assert [len(i.visits[0].steps) for i in iterations[1:]] == [9, 9, 9, 9, 9, 8, 7]
    assert [i.visits[0].steps[2][1:] for i in iterations[1:5]] == [(29, 1), (14.5, 0.5)] * 2
    large = [step.proposer for step in iterations[3].visits[2].steps]
    assert large == [Proposer.PROPAGATION, Proposer.PROPAGATION, Proposer.RANSAC]


def test_the_papers_presets_are_one_level_of_single_pixels():
    (level,) = pyramid_levels(Settings.preset("le-gf"), SHAPE)
    assert (level.block, level.radius, level.grids) == (1, 10, ("5:pnnnnnnn", "15:pp", "25:pp"))


def test_a_level_starts_from_the_one_above_and_a_prior_proposes_on_every_grid():
    levels = [{"block": 8, "smoothness": 1, "grids": ["6:pf"]}]
    settings = Settings(levels=[*levels, {"block": 2, "smoothness": 1, "grids": ["9:r", "3:f"]}])
    (inherit,), grids = (one.visits for one in plan_level(settings, SHAPE, 1, 0, SPAN, True))
    assert (inherit.cell, inherit.rule) == (4, Rule.ASSIGN)
    assert [(visit.cell, *(step.proposer for step in visit.steps)) for visit in grids] == [
        (9, Proposer.PRIOR_FIT, Proposer.RANSAC),
        (3, Proposer.PRIOR_FIT, Proposer.SGM_FIT),
    ]


@pytest.mark.parametrize(
    ("shape", "added"), [((500, 700), 0), ((1080, 1920), 1), ((2000, 4000), 2)]
)
def test_large_images_get_more_levels_and_no_larger_regions(shape, added):
    usual, levels = Settings().levels, fit_to_size(Settings(), *shape).levels
    assert levels[added:] == usual
    assert (levels[0].block, levels[0].grids) == (usual[0].block << added, usual[0].grids)


def test_single_cells_follow_the_image_size_only_in_our_presets():
    assert fit_to_size(Settings(levels=()), 2000, 4000).cells == (48, 48, 24)
    assert fit_to_size(Settings.preset("le-gf"), 2000, 4000).cells == (5, 15, 25)
