// An image cut into square blocks, each of which has one plane.
#pragma once

#include "basics.h"

namespace lestereo {

// A block's raw cost is the mean over its own pixels in every `row_step`-th row of the image.
// Blocks at the right and bottom edges may have fewer pixels.
struct Blocks {
  int width, height;   // of the image, in pixels
  int size, row_step;  // powers of two, and the step is at most the size

  LESTEREO_FORMULA Rect grid() const {
    return {0, 0, (width + size - 1) / size, (height + size - 1) / size};
  }
  LESTEREO_FORMULA int columns_in(int x) const { return lesser(size, width - x * size); }
  LESTEREO_FORMULA int rows_in(int y) const {
    return (lesser(size, height - y * size) + row_step - 1) / row_step;
  }

  // A level's planes count x and y in blocks, from the first block's centre. Disparities are in
  // pixels at every level.
  LESTEREO_FORMULA Plane in_pixels(const Plane& plane) const {
    const float scale = 1.f / size, a = plane.a * scale, b = plane.b * scale;
    return {a, b, plane.c - (a + b) * (0.5f * (size - 1))};
  }
};

}  // namespace lestereo
