"""Reduced and contrast-normalised copies of images, for the quick stages."""

import cv2
import numpy as np


def shrink(image: np.ndarray, most_pixels: int) -> np.ndarray:
    height, width = image.shape[:2]
    factor = (most_pixels / (height * width)) ** 0.5
    if factor >= 1:
        return image
    size = max(round(width * factor), 1), max(round(height * factor), 1)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def texture(grey: np.ndarray) -> np.ndarray:
    """Eight-bit local contrast, which is alike in two views whatever their exposure."""
    detail = grey - cv2.blur(grey, (9, 9))
    energy = np.maximum(cv2.blur(detail * detail, (9, 9)), 0)
    return (detail * 48 / np.sqrt(energy + 4) + 128.5).clip(0, 255).astype(np.uint8)
