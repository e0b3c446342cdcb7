// What the unary kernels read of a view, and the raw cost of one pixel or block.
#pragma once

#include "../common/blocks.h"
#include "../common/cost.h"
#include "move.cuh"

namespace lestereo {

// Reading these is most of the guided filter's time, so they are packed. A colour is three numbers
// from -1 to 1: the top 21 bits of each word, and the 22 that are left.
LESTEREO_FORMULA int2 pack_colour(const Colour& colour) {
  const int r = int(0x1p31f * colour.r), g = int(0x1p31f * colour.g), b = int(0x1p31f * colour.b);
  return {(r & ~0x7ff) | (b >> 21 & 0x7ff), (g & ~0x7ff) | (b >> 10 & 0x7ff)};
}

LESTEREO_FORMULA Colour unpack_colour(int first, int second) {
  const int third = unsigned(first) << 21 | (second & 0x7ff) << 10;
  return {0x1p-31f * first, 0x1p-31f * second, 0x1p-31f * third};
}

// What a filter needs beside the matching cost.
struct Guide {
  const int2* colours;
  const float4* statistics;  // two images: the mean colour and kRR, kRG; then kRB to kBB
  int width, height;
  int radius;     // of the regression windows; a matching window reaches twice as far
  float falloff;  // of the bilateral weight with colour distance

  LESTEREO_FORMULA Rect image() const { return {0, 0, width, height}; }
  LESTEREO_FORMULA bool holds(int x, int y) const {
    return unsigned(x) < unsigned(width) && unsigned(y) < unsigned(height);
  }
  LESTEREO_FORMULA Colour colour(int x, int y) const {
    const int2 words = __ldg(colours + (y * width + x));
    return unpack_colour(words.x, words.y);
  }
};

LESTEREO_FORMULA float raw_cost(const Cost& cost, const Plane& plane, int x, int y) {
  return cost.at(x, y, plane.a * x + (plane.b * y + plane.c));
}

// The mean raw cost of block (x, y). The plane counts pixels.
LESTEREO_FORMULA float pooled_cost(const Cost& cost, const Blocks& blocks, const Plane& plane,
                                   int x, int y) {
  const int columns = blocks.columns_in(x), rows = blocks.rows_in(y);
  float total = 0;
  for (int v = 0; v < rows; ++v)
    for (int u = 0; u < columns; ++u)
      total += raw_cost(cost, plane, x * blocks.size + u, y * blocks.size + v * blocks.row_step);
  return total / float(columns * rows);
}

}  // namespace lestereo
