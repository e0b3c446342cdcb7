"""Data goes down the line of stages once."""

import cv2
import pytest

from lestereo_gpu import match

STAGES = ["reading", "setup", "rectify", "survey", "rough match", "costs"]
STAGES += ["left view", "right view", "post-processing", "evidence"]


def test_the_stages_in_order(pair):
    assert list(match(*pair[:2]).seconds) == STAGES


@pytest.mark.parametrize(
    "options", [{}, {"cost": "color"}, {"cost": "mccnn-fast", "start": "mccnn"}]
)
def test_each_grey_image_is_computed_once(pair, monkeypatch, options):
    calls, convert = [], cv2.cvtColor
    monkeypatch.setattr(cv2, "cvtColor", lambda *given: calls.append(1) or convert(*given))
    match(*pair[:2], align=False, **options)
    assert len(calls) == 2
