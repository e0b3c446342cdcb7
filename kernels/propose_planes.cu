// One step of Algorithm 2 at the cells of a disjoint group: a block of one warp proposes a cell's
// plane. Every lane draws the same random numbers, which are the CPU's.
#include "common/proposals.h"
#include "device/graph.cuh"
#include "device/points.cuh"

using namespace lestereo;

// What all cells of a visit share.
struct Group {
  unsigned long long key;  // of the random numbers
  int cell_size;
  Rule rule;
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
    return {targets ? cell : Rect{}, [&](int x, int y) {
              return targets ? __ldg(targets + (kTargets * pixel(x, y) + target)) : 0;
            }};
  }
};

// A move keeps the plane of its cell's last move, which is not worth making again.
extern "C" __global__ void __launch_bounds__(kWarp, 16)
    propose_planes(const Labeling labeling, const Group group, const Step step, int turn,
                   Move* moves, Progress* progress, const int2* corners, int first) {
  const auto [x, y] = corners[first + blockIdx.x];
  const Labels labels{labeling};
  const Rect image{0, 0, labels.width, labels.height};
  const Rect cell = Rect{x, y, x + group.cell_size, y + group.cell_size}.grown(0, image);

  const Plane plane = propose(labels, cell, step, Random(group.key, x, y, turn));
  if (threadIdx.x) return;
  Move& move = moves[blockIdx.x];
  const Plane previous = turn ? move.plane : no_plane();
  if (group.rule == Rule::kAssign) {
    move = {cell, is_usable(plane) ? plane : Plane{0, 0, labels.range.low}, 0};
  } else if (is_usable(plane) && !(plane == previous)) {
    move = {cell.grown(group.cell_size, image), plane, 0};
  } else {
    move = {Rect{}, previous, 0};
  }
  progress[blockIdx.x] = {Stage::kHopeless, 0};
}
