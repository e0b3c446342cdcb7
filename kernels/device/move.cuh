// A batch of moves. In every kernel blockIdx.x is the move, and y and z count tiles across and down
// its region. lestereo_gpu/device/structs.py mirrors the structs of this folder.
#pragma once

#include "block.cuh"

namespace lestereo {

// One expansion region and its candidate plane. An empty region asks for nothing.
struct alignas(16) Move {
  Rect region;
  Plane plane;
  int place;  // for the workers of host cuts
};

struct Size {
  int width, height;
};

// The part of a region that this block works on. It may be empty.
LESTEREO_FORMULA Rect own_tile(const Rect& region, Size size) {
  const int x = region.x0 + int(blockIdx.y) * size.width;
  const int y = region.y0 + int(blockIdx.z) * size.height;
  return {x, y, lesser(x + size.width, region.x1), lesser(y + size.height, region.y1)};
}

LESTEREO_FORMULA bool is_empty(const Rect& rect) { return rect.width() <= 0 || rect.height() <= 0; }

// A move's unary costs start at costs[move * pitch], in rows as long as its region is wide.
LESTEREO_FORMULA long long cost_index(const Rect& region, long long pitch, int x, int y) {
  return blockIdx.x * pitch + ((y - region.y0) * region.width() + (x - region.x0));
}

}  // namespace lestereo
