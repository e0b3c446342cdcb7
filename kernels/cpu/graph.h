// The graph of one local expansion move.
#pragma once

#include "labeling.h"

namespace lestereo::LESTEREO_LEVEL {

// A grid with one node a pixel, stored as [row][field][column]. Positive excess is an arc from the
// source, negative excess one to the sink. The source's side of the cut takes the new plane.
struct Grid {
  enum Field { kExcess, kArc, kFields = kArc + 8 };  // kArc + k: the capacity towards neighbour k

  float* data;
  int width, height, stride, neighbours;

  Grid(Scratch& memory, int columns, int rows, int arcs)
      : width(columns), height(rows), stride(whole_vectors(columns)), neighbours(arcs) {
    data = memory.floats(std::size_t(stride) * kFields * height);
  }
  float* at(int field, int x, int y) const {
    return data + (std::ptrdiff_t(y) * kFields + field) * stride + x;
  }
};

// The excess of a pixel that refuses the plane: no flow fills it.
constexpr float kRefusal = -1e30f;

// Returns whether any pixel has something to gain.
//
// A pair costs `now` as it is, `stays` if only the neighbour switches, `leaves` if only this pixel
// does, and nothing if both do. Each pixel is credited with half of `now`, as far as capacities
// stay non-negative. This even split leaves no excess at all in most hopeless moves.
template <int Neighbours>
bool build_graph(const Labeling labeling, const Plane plane, const Patch costs, const Grid grid) {
  const Rect region = costs.rect;
  constexpr float kNever = 1e30f;
  Floats best{};
  for (int x = region.x0; x < region.x1; x += kLanes) {
    const Floats column = ramp(x);
    const Ints inside = column < float(region.x1);
    // Three rows of the strip, each also shifted left and right, so that a label is loaded once.
    PlaneGap gaps[3][3];
    const auto load_row = [&](int y) {
      for (int dx = -1; dx <= 1; ++dx) gaps[2][dx + 1] = labeling.gap(x + dx, y, plane);
    };
    const auto advance = [&](int y) {
      for (int i = 0; i < 3; ++i) gaps[0][i] = gaps[1][i], gaps[1][i] = gaps[2][i];
      load_row(y);
    };
    load_row(region.y0 - 1);
    for (int i = 0; i < 3; ++i) gaps[1][i] = gaps[2][i];
    advance(region.y0);
    for (int y = region.y0; y < region.y1; ++y) {
      advance(y + 1);
      const PlaneGap own = gaps[1][1];
      const Floats own_here = own.at(column, float(y));
      // Rounding must not make a plane look better than itself.
      Floats gain =
          own.none() ? Floats{} : load(labeling.labels.at(kCost, x, y)) - load(costs.at(x, y));

      // A neighbour outside the region never switches, so its pair is a unary term.
      const Floats floor_left = column > float(region.x0) ? splat(-kNever) : splat(kNever);
      const Floats floor_right = column < float(region.x1 - 1) ? splat(-kNever) : splat(kNever);
#pragma GCC unroll 8
      for (int k = 0; k < Neighbours; ++k) {
        const PlaneGap other = gaps[1 + kStepY[k]][1 + kStepX[k]];
        const Floats other_here = other.at(column, float(y));
        const Floats other_there = other_here + other.rise(k), own_there = own_here + own.rise(k);
        const Floats now = labeling.curvature(own_here - other_here, own_there - other_there);
        const Floats stays = labeling.curvature(own_here, own_there);
        const Floats alone = labeling.curvature(other_here, other_there) - now;  // leaves - now

        Floats share = -min(0.5f * now, stays);
        if (kStepX[k]) share = max(share, kStepX[k] < 0 ? floor_left : floor_right);
        const bool row_inside = y + kStepY[k] >= region.y0 && y + kStepY[k] < region.y1;
        share = kStepY[k] == 0 || row_inside ? min(share, alone) : alone;

        const Floats weight = inside ? labeling.weight(k, x, y) : Floats{};
        gain -= weight * share;
        store(grid.at(Grid::kArc + k, x - region.x0, y - region.y0), weight * (alone - share));
      }
      gain = inside & labeling.allows(plane, column, y) ? gain : splat(kRefusal);
      store(grid.at(Grid::kExcess, x - region.x0, y - region.y0), gain);
      best = max(best, gain);
    }
  }
  return bits(best > 0) != 0;
}

}  // namespace lestereo::LESTEREO_LEVEL
