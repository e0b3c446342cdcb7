// The graphs of a batch of moves. A block takes one tile of one region, a pixel to a thread, and
// sweeps it in shared memory before it writes it out.
#include "device/node.cuh"
#include "device/sweeps.cuh"

using namespace lestereo;

template <int Neighbours>
LESTEREO_FORMULA Mark mark_of(const Node<Neighbours>& node) {
  Mark mark = node.excess > 0 ? kExcess : node.excess < 0 ? kDeficit : 0;
#pragma unroll
  for (int k = 0; k < Neighbours; ++k) mark |= node.arcs.to[k] > 0 ? 1 << k : 0;
  return mark;
}

template <int Neighbours>
LESTEREO_FORMULA void build_tile(const Labeling& labeling, const Move& move, const Rect& tile,
                                 const float* costs, long long pitch, const Graphs& graphs,
                                 int rounds) {
  const Rect& region = move.region;
  const Size size{tile.width(), tile.height()};
  const int stride = node_stride(region, Neighbours), swept_stride = size.width | 1;
  const int corner = (tile.y0 - region.y0) * stride + (tile.x0 - region.x0);
  Arcs<Neighbours>* const arcs = graphs.arcs<Neighbours>() + corner;
  float* const balances = graphs.balances() + corner;
  Mark* const marks = graphs.marks() + corner;
  SweptNode* const swept = shared_memory<SweptNode>();

  bool hopeful = false;
  for_each_point(size.width, size.height, [&](int u, int v) {
    const int x = tile.x0 + u, y = tile.y0 + v;
    const float cost = __ldg(costs + cost_index(region, pitch, x, y));
    const auto [excess, all] = weigh_node<Neighbours>(labeling, move, x, y, cost);
    swept[v * swept_stride + u] = {excess, {all.to[0], all.to[1], all.to[2], all.to[3]}};
    if (Neighbours == 8) arcs[v * stride + u] = all;  // the diagonals are not swept
    hopeful |= excess > 0;
  });
  hopeful = __syncthreads_or(hopeful);
  for (; hopeful && rounds > 0; --rounds) hopeful = sweep_round(swept, swept_stride, size);
  if (!hopeful && tile == region) return;

  if (hopeful && threadIdx.x == 0) graphs.progress().stage = Stage::kCutting;
  const int padding = tile.x1 == region.x1 ? stride - region.width() : 0;
  for_each_point(size.width + padding, size.height, [&](int u, int v) {
    Node<Neighbours> node{};
    if (u < size.width) {
      const SweptNode& from = swept[v * swept_stride + u];
      if (Neighbours == 8) node.arcs = arcs[v * stride + u];
      node.excess = from.excess;
#pragma unroll
      for (int k = 0; k < 4; ++k) node.arcs.to[k] = from.arcs[k];
    }
    arcs[v * stride + u] = node.arcs;
    balances[v * stride + u] = node.excess - node.arcs.added_to(0);
    marks[v * stride + u] = mark_of(node);
  });
}

extern "C" __global__ void __launch_bounds__(384, 2)
    build_graph(const Labeling labeling, const Move* moves, const float* costs, long long pitch,
                Size size, const Graphs graphs, int rounds) {
  const Move move = moves[blockIdx.x];
  const Rect tile = own_tile(move.region, size);
  if (is_empty(tile)) return;
  if (labeling.neighbours == 4) {
    build_tile<4>(labeling, move, tile, costs, pitch, graphs, rounds);
  } else {
    build_tile<8>(labeling, move, tile, costs, pitch, graphs, rounds);
  }
}
