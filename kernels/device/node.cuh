// One node of a move's graph. Both nodes of a pair weigh it, from the same numbers, so threads
// exchange nothing.
#pragma once

#include "../common/map.h"
#include "graph.cuh"

namespace lestereo {

template <int Neighbours>
struct Node {
  float excess;
  Arcs<Neighbours> arcs;
};

// Whether a pixel of the rectangle has its neighbour k there too.
LESTEREO_FORMULA bool stays_in(const Rect& rect, int x, int y, int k) {
  return (step_x(k) == 0 || x != (step_x(k) < 0 ? rect.x0 : rect.x1 - 1)) &&
         (step_y(k) == 0 || y != (step_y(k) < 0 ? rect.y0 : rect.y1 - 1));
}

template <int Neighbours>
LESTEREO_FORMULA Node<Neighbours> weigh_node(const Labeling& labeling, const Move& move, int x,
                                             int y, float new_cost) {
  const Rect &region = move.region, image = labeling.image();
  const int pixel = labeling.pixel(x, y);
  const Label label = labeling.label(pixel);
  // All reads come first, so that they are in flight together. For the same reason a pixel at the
  // image's edge is paired with itself, at no weight.
  Plane others[Neighbours];
  float pair_weights[Neighbours];
#pragma unroll
  for (int k = 0; k < Neighbours; ++k) {
    const bool exists = stays_in(image, x, y, k);
    const int next = exists ? pixel + labeling.pixel(step_x(k), step_y(k)) : pixel;
    others[k] = labeling.label(next).plane;
    pair_weights[k] = labeling.weight(k % 2 ? next : pixel, k - k % 2, Neighbours);
  }

  const Plane own = label.plane - move.plane;
  // Rounding must not make a plane look better than itself.
  Node<Neighbours> node{own == Plane{} ? 0 : label.cost - new_cost, {}};
#pragma unroll
  for (int k = 0; k < Neighbours; ++k) {
    const int side = k % 2, pair = k - side;
    const int first_x = x + side * step_x(k), first_y = y + side * step_y(k);
    const bool inside = stays_in(region, x, y, k);
    const float weight = stays_in(image, x, y, k) ? pair_weights[k] : 0;
    const Plane other = others[k] - move.plane;
    const PairWeights<float> weights =
        weigh_pair(weight, pair_gap(side ? other : own, first_x, first_y, pair),
                   pair_gap(side ? own : other, first_x, first_y, pair),
                   inside ? 0 : (side ? kFar : -kFar), labeling.truncation);
    node.excess += weights.credit[side];
    node.arcs.to[k] = inside ? weights.arc[side] : 0;
  }
  if (!labeling.allows(move.plane, x, y)) node.excess = kRefusal;
  return node;
}

}  // namespace lestereo
