// Pushes that settle most of a tile before the exact cut starts, with a thread to each line.
//
// A sweep carries each node's excess, or its deficit, as far in one direction as the arcs allow,
// so that the two meet and cancel. A push along an arc changes the cost of every cut by the same
// amount, so the minimum cut stays what it was.
#pragma once

#include "labeling.cuh"

namespace lestereo {

// A node in shared memory. With five words, and an odd stride, neither rows nor columns meet in a
// bank.
struct SweptNode {
  float excess, arcs[4];
};

// Sweeps one line towards neighbour K. Returns whether any excess is left on the line.
template <int K>
LESTEREO_FORMULA bool sweep_line(SweptNode* node, int step, int length) {
  constexpr int kAtOnce = 4;  // reads cannot pass a write, so several are made before each
  float excess = node->excess, max_excess = 0;
  const auto push = [&](float on, float back, float next_excess) {
    const float flow = fmaxf(fminf(excess, on), -back);
    node->excess = excess - flow, node->arcs[K] = on - flow;
    max_excess = fmaxf(max_excess, excess - flow);
    node += step;
    node->arcs[K ^ 1] = back + flow, excess = next_excess + flow;
  };
  for (; length > kAtOnce; length -= kAtOnce) {
    float on[kAtOnce], back[kAtOnce], next[kAtOnce];
#pragma unroll
    for (int i = 0; i < kAtOnce; ++i) {
      const SweptNode& ahead = node[(i + 1) * step];
      on[i] = node[i * step].arcs[K], back[i] = ahead.arcs[K ^ 1], next[i] = ahead.excess;
    }
#pragma unroll
    for (int i = 0; i < kAtOnce; ++i) push(on[i], back[i], next[i]);
  }
#pragma unroll 1
  for (; length > 1; --length) push(node->arcs[K], node[step].arcs[K ^ 1], node[step].excess);
  node->excess = excess;
  return fmaxf(max_excess, excess) > 0;
}

template <int K>
LESTEREO_FORMULA bool sweep(SweptNode* nodes, int stride, Size size) {
  const int lines = step_x(K) ? size.height : size.width;
  const int length = step_x(K) ? size.width : size.height;
  const int step = step_x(K) + step_y(K) * stride, between = step_x(K) ? stride : 1;
  SweptNode* const start = step > 0 ? nodes : nodes - (length - 1) * step;
  bool left = false;
  for (int line = threadIdx.x; line < lines; line += blockDim.x)
    left |= sweep_line<K>(start + line * between, step, length);
  return __syncthreads_or(left);
}

// Going round in a spiral gathers the excess of a tightly coupled area into one node. Returns
// whether any is left.
LESTEREO_FORMULA bool sweep_round(SweptNode* nodes, int stride, Size size) {
  return sweep<2>(nodes, stride, size) && sweep<1>(nodes, stride, size) &&
         sweep<3>(nodes, stride, size) && sweep<0>(nodes, stride, size);
}

}  // namespace lestereo
