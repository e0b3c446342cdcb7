// A cell's proposals, by the first warp of a thread block. Every lane draws the same random
// numbers, which are the CPU's.
#pragma once

#include "../common/proposals.h"
#include "labeling.cuh"
#include "points.cuh"

namespace lestereo {

// The cells of one visit. They fall into period x period disjoint groups.
struct Cells {
  int size, period;
  int columns;  // of the first group; the last column of a later one may lie outside the image
  Rule rule;

  // A group's cells are numbered row by row. The rectangle may be empty.
  LESTEREO_FORMULA Rect cell(int group, int number, const Rect& image) const {
    const int x = (number % columns * period + group % period) * size;
    const int y = (number / columns * period + group / period) * size;
    return Rect{x, y, x + size, y + size}.grown(0, image);
  }
  LESTEREO_FORMULA Rect region(const Rect& cell, const Rect& image) const {
    return cell.grown(rule == Rule::kAssign ? 0 : size, image);
  }
};

// The `Labels` of common/proposals.h.
struct Labels : Labeling {
  LESTEREO_FORMULA bool all_have(const Plane& wanted, const Rect& cell) const {
    constexpr int kRows = 8;  // whose reads are in flight together
    for (int top = cell.y0; top < cell.y1; top += kRows) {
      bool same = true;
      for (int x = cell.x0 + threadIdx.x; x < cell.x1; x += kWarp) {
#pragma unroll
        for (int row = 0; row < kRows; ++row) {
          const Plane found = plane(x, min(top + row, cell.y1 - 1));
          same &= (found.a == wanted.a) & (found.b == wanted.b) & (found.c == wanted.c);
        }
      }
      if (__ballot_sync(kAllLanes, !same)) return false;
    }
    return true;
  }

  LESTEREO_FORMULA CellPoints points(const Rect& cell) const {
    return {cell, [&](int x, int y) { return plane(x, y).at(float(x), float(y)); }};
  }
  LESTEREO_FORMULA CellPoints target_points(Target target, const Rect& cell) const {
    if (!targets) return {};
    return {cell, [&](int x, int y) { return __ldg(targets + (kTargets * pixel(x, y) + target)); }};
  }
};

// The plane that a move is made with. It is not usable if the move is not worth making, as when it
// would repeat the `previous` one.
LESTEREO_FORMULA Plane screen_plane(const Plane& plane, const Plane& previous, Rule rule,
                                    const Range& range) {
  if (rule == Rule::kAssign) return is_usable(plane) ? plane : Plane{0, 0, range.low};
  return plane == previous ? no_plane() : plane;
}

}  // namespace lestereo
