from lestereo_gpu import Settings
from lestereo_gpu.model.pair import Range
from lestereo_gpu.model.proposals import Proposer
from lestereo_gpu.optimize.schedule import plan, sized_for


def test_the_schedule_of_the_authors_program():
    iterations = plan(
        Settings.preset("le-gf", warmup=2, iterations=5, ransac=1), 0, (375, 450), Range(0, 58)
    )
    assert [len(i.visits[0].steps) for i in iterations[1:]] == [9, 9, 9, 9, 9, 8, 7]
    assert [i.visits[0].steps[2][1:] for i in iterations[1:5]] == [(29, 1), (14.5, 0.5)] * 2
    large = [step.proposer for step in iterations[3].visits[2].steps]
    assert large == [Proposer.PROPAGATION, Proposer.PROPAGATION, Proposer.RANSAC]


def test_cells_follow_the_image_size_only_in_our_presets():
    assert sized_for(Settings(), 2000, 4000).cells == (48, 48, 24)
    assert sized_for(Settings.preset("le-gf"), 2000, 4000).cells == (5, 15, 25)
