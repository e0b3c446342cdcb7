"""Borders of every kind are found, and what only looks like one is not."""

import cv2
import numpy as np
import pytest
from scenes import images_of, texture

SHAPE = 180, 240
SCENE = texture(*SHAPE).clip(40, 255).astype(np.uint8)
Y, X = np.indices(SHAPE, np.float32)


def present(image):
    return images_of(image, image).left.thumbnail.mask_at(image.shape[:2])


def jpeg(image):
    return cv2.imdecode(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 85])[1], 1)


def pincushion(mode):
    zoom = 1.3 / (1 + 0.15 * ((X / 120 - 1) ** 2 + (Y / 90 - 1) ** 2))
    x, y = (X - 120) * zoom + 120, (Y - 90) * zoom + 90
    inside = (x >= 0) & (x <= 239) & (y >= 0) & (y <= 179)
    return cv2.remap(SCENE, x, y, cv2.INTER_LINEAR, borderMode=mode), inside


def ring(smooth):
    inside = np.hypot(X - 120, Y - 90) < 95
    dark = np.random.default_rng(0).normal(smooth, smooth / 6, SCENE.shape).clip(0)
    return np.where(inside[..., None], SCENE, dark).astype(np.uint8), inside


def padded(mode):
    return np.pad(SCENE, ((50, 50), (50, 50), (0, 0)), mode), np.pad(np.ones(SHAPE, bool), 50)


KINDS = {
    "black pincushion": pincushion(cv2.BORDER_CONSTANT),
    "smeared pincushion": pincushion(cv2.BORDER_REPLICATE),
    "ring": ring(0),
    "noisy ring": ring(14),
    "black frame": padded("constant"),
    "repeated edge": padded("edge"),
}


@pytest.mark.parametrize("store", [np.copy, jpeg, lambda image: np.uint16(image) * 16])
@pytest.mark.parametrize("kind", KINDS)
def test_a_border_is_found(kind, store):
    image, inside = KINDS[kind]
    found = present(store(image))
    assert found[~inside].mean() < 0.02
    assert found[cv2.erode(np.uint8(inside), None, iterations=5) > 0].mean() > 0.99


@pytest.mark.parametrize("where", [np.s_[60:120, 90:150], np.s_[130:, 90:140], np.s_[70:105, :60]])
def test_a_black_object_is_no_border(where):
    image = SCENE.copy()
    image[where] = 0
    assert present(image).all()


def test_a_shadow_stripes_and_a_black_image_are_no_borders():
    shadow = np.uint8(SCENE * (Y / 180)[..., None] ** 2 + 1)
    for image in (shadow, SCENE[:1].repeat(180, axis=0), 0 * SCENE):
        assert present(image).all()


def test_a_border_is_left_out_of_the_scale():
    thermal = np.uint16(SCENE[..., 0]) * 2 + 7000
    framed = np.pad(thermal, 20)
    clean, found = (images_of(image, image).left.grey.numpy() for image in (thermal, framed))
    np.testing.assert_allclose(found[24:-24, 24:-24], clean[4:-4, 4:-4], atol=12)
