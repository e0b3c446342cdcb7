// The graphs of a batch of moves, as they lie in global memory between kernels.
#pragma once

#include "labeling.cuh"

namespace lestereo {

// What is left of a node's arcs, towards each neighbour. None leaves the region.
template <int Neighbours>
struct alignas(16) Arcs {
  float to[Neighbours];

  LESTEREO_FORMULA float added_to(float sum) const {
#pragma unroll
    for (const float arc : to) sum += arc;
    return sum;
  }
};

// A node's excess is its balance plus the total of its arcs. A push moves capacity from an arc to
// the one back, and leaves both balances as they are. So no two threads ever add to one float, and
// the result does not depend on their order.
//
// Its mark is all that a search needs of it. Bits 0 to 7 tell which arcs are open.
using Mark = unsigned;
[[maybe_unused]] constexpr Mark kArcs = 0xff, kExcess = 1 << 8, kDeficit = 1 << 9,
                                kListed = 1 << 10;
[[maybe_unused]] constexpr Mark kUnitHeight = 1 << 11;  // the unit of its height, in the bits above
[[maybe_unused]] constexpr Mark kCutOff =
    0 - kUnitHeight;  // the height where a search does not reach

enum class Stage {
  kHopeless,  // no pixel takes the plane
  kCutting,
  kCut,      // those take it whose mark is not cut off
  kBounded,  // the same, but the cut ended at its bound on work
};

struct alignas(8) Progress {
  Stage stage;
  unsigned work;  // of the cut so far
};

// A region's nodes are numbered row by row. Rows are padded with unconnected nodes to a length at
// which no neighbour has the same colour, a node's colour being its number modulo neighbours / 2.
LESTEREO_FORMULA int node_stride(const Rect& region, int neighbours) {
  return neighbours == 4 ? region.width() | 1 : (region.width() + 1) / 4 * 4 + 2;
}

struct Graphs {
  float* all_arcs;
  float* all_balances;
  Mark* all_marks;  // with a row and a node to spare at either end
  Progress* all_progress;
  long long pitch;  // nodes from one graph to the next

  // These give the arrays of this thread block's move.
  template <int Neighbours>
  LESTEREO_FORMULA Arcs<Neighbours>* arcs() const {
    return reinterpret_cast<Arcs<Neighbours>*>(all_arcs) + blockIdx.x * pitch;
  }
  LESTEREO_FORMULA float* balances() const { return all_balances + blockIdx.x * pitch; }
  LESTEREO_FORMULA Mark* marks() const { return all_marks + blockIdx.x * pitch; }
  LESTEREO_FORMULA Progress& progress() const { return all_progress[blockIdx.x]; }
};

}  // namespace lestereo
