// The graph of one local expansion move.
#pragma once

#include "grid.h"
#include "labeling.h"

namespace lestereo::LESTEREO_LEVEL {

// The excess of a pixel that refuses the plane: no flow fills it.
constexpr float kRefusal = -1e30f;

// Builds graphs a strip at a time, from right to left. Each lane holds a block of 2 x 2 pixels and
// weighs four of its pairs, so that every pair is weighed once. A strip's own pixels are those on
// the right of its blocks; what goes to those on the left slides one lane over.
class GraphBuilder {
 public:
  // Returns whether any pixel has something to gain.
  template <int Neighbours>
  bool build(const Labeling& labeling, const Plane& plane, const Patch& costs, const Grid& grid) {
    edges_.assign(grid.height + 1, Edge{});
    Floats best{};
    for (int x = grid.width / kLanes * kLanes; x >= 0; x -= kLanes) {
      if (x == grid.width) {
        strip<Neighbours, false>(labeling, plane, costs, grid, x);
      } else {
        best = max(best, strip<Neighbours, true>(labeling, plane, costs, grid, x));
      }
    }
    return bits(best > 0) != 0;
  }

 private:
  static constexpr float kFar = 1e30f;

  // What the first lane of a strip hands to the last lane of the next, for one row of blocks.
  struct Edge {
    float credit, right, down, up;
  };

  // A label minus the new plane, at one corner of the blocks.
  struct Corner {
    Floats a, b, along;  // along: twice the gap at the blocks' middle column, in row 0

    Floats twice(Floats twice_y) const { return b * twice_y + along; }
    Ints none() const { return (a == 0) & (b == 0) & (along == 0); }
  };

  // Moves on to the next channel, and from the last one to the next row. A row takes too long for
  // the processor to reach the loads of the following ones by itself.
  static LESTEREO_INLINE void step(const float*& pixel, std::ptrdiff_t channel) {
    __builtin_prefetch(pixel + 8 * channel - 1);
    __builtin_prefetch(pixel + 8 * channel + kLanes - 1);
    pixel += channel;
    opaque(pixel);
  }

  // What a pair gives each of its pixels: a credit for switching, and an arc to the other one.
  struct Pair {
    Floats credit[2], arc[2];
  };

  // A pair costs `now` as it is, `kept[i]` if only pixel i keeps its plane, and nothing if both
  // switch. Each pixel is credited with half of `now`, as far as capacities stay non-negative.
  // This even split leaves no excess at all in most hopeless moves.
  //
  // A pixel outside the region never switches. A `lean` of kFar says so of the first pixel, and
  // -kFar of the second: the other one's arc then becomes a unary term.
  static LESTEREO_INLINE Pair weigh(const Labeling& labeling, Floats weight, const Span& first,
                                    const Span& second, Floats lean) {
    const Floats now = labeling.curvature({first.sum - second.sum, first.rise - second.rise});
    const Floats kept[2] = {labeling.curvature(first), labeling.curvature(second)};
    const Floats least = now - kept[1], share = max(min(0.5f * now + lean, kept[0]), least);
    return {{weight * share, weight * (now - share)},
            {weight * (share - least), weight * max(kept[0] - share, Floats{})}};
  }

  // Returns the largest excess in each lane. A strip that is not `Stored` lies beyond the grid.
  template <int Neighbours, bool Stored>
  Floats strip(const Labeling labeling, const Plane plane, const Patch costs, const Grid grid,
               int column) {
    const Rect region = costs.rect;
    const int x = region.x0 + column;
    const Floats own_x = ramp(x);
    const Ints inside = own_x < float(region.x1);
    const Floats lean_right =
        (own_x == float(region.x0) ? splat(kFar) : Floats{}) - (inside ? Floats{} : splat(kFar));
    RangeTest in_range = labeling.range_test(plane, own_x);
    in_range.leeway = inside ? in_range.leeway : splat(-1);

    const std::ptrdiff_t channel = labeling.labels.channel_stride;
    const float* labels = labeling.labels.at(kA, x, region.y0 - 1);
    const float* weights = labeling.weights.at(0, x, region.y0 - 1);
    const float* new_cost = costs.at(x, region.y0);
    // Loads a row of labels at the left and right corners of the blocks, and their current cost.
    Corner left, right;
    Floats old_cost;
    const auto next_row = [&]() LESTEREO_INLINE_LAMBDA {
      PlaneGap gaps[2];
      for (int i = 0; i < 2; ++i) gaps[i].a = load(labels + i - 1) - plane.a;
      step(labels, channel);
      for (int i = 0; i < 2; ++i) gaps[i].b = load(labels + i - 1) - plane.b;
      step(labels, channel);
      for (int i = 0; i < 2; ++i) gaps[i].c = 2 * load(labels + i - 1) - 2 * plane.c;
      step(labels, channel);
      old_cost = load(labels);
      step(labels, channel);
      left = {gaps[0].a, gaps[0].b, gaps[0].a * (2 * own_x - 1) + gaps[0].c};
      right = {gaps[1].a, gaps[1].b, gaps[1].a * (2 * own_x - 1) + gaps[1].c};
    };
    const auto next_weight = [&](int dx) LESTEREO_INLINE_LAMBDA {
      const Floats weight = load(weights + dx);
      step(weights, channel);
      return weight;
    };

    Floats best{}, left_credit{}, right_credit{};  // from the blocks above
    Floats y = splat(float(region.y0 - 1));
    Edge* edge = edges_.data();
    Nodes *upper = nullptr, *lower = grid.data + column / kLanes;

    // The blocks that span rows y and y + 1. They complete row y.
    const auto blocks = [&](auto upper_inside, auto lower_inside) LESTEREO_INLINE_LAMBDA {
      const auto hand_over = [](Floats value, float& carried) {
        const Floats slid = slide<-1>(value, splat(carried));
        carried = value[0];
        return slid;
      };
      const auto set_arc = [&](Nodes* nodes, int dx, int dy, Floats arc) {
        if constexpr (Stored) nodes->arcs[neighbour_at(dx, dy)] = inside ? arc : Floats{};
      };
      const auto lean = [&](Floats across) {
        return !upper_inside ? splat(kFar) : !lower_inside ? splat(-kFar) : across;
      };
      const Corner a = left, b = right;
      Floats credit_a = std::exchange(left_credit, Floats{}), credit_b = right_credit;
      // Rounding must not make a plane look better than itself.
      if (upper_inside && Stored) credit_b += b.none() ? Floats{} : old_cost - load(new_cost);
      next_row();
      const Corner c = left, d = right;
      // Both pixels of a pair are measured from one point, so that equal labels cancel exactly.
      const Floats twice_y = 2 * y + 1;
      const Floats at_a = a.twice(twice_y), at_b = b.twice(twice_y);
      const Floats at_c = c.twice(twice_y), at_d = d.twice(twice_y);

      if (const Floats weight = next_weight(-1); upper_inside) {
        const Pair ab = weigh(labeling, weight, {at_a - a.b, a.a}, {at_b - b.b, b.a}, lean_right);
        set_arc(upper, 1, 0, hand_over(ab.arc[0], edge->right));
        set_arc(upper, -1, 0, ab.arc[1]);
        credit_a += ab.credit[0], credit_b += ab.credit[1];
      }

      const Pair bd =
          weigh(labeling, next_weight(0), {at_b + b.a, b.b}, {at_d + d.a, d.b}, lean(Floats{}));
      if (upper_inside) set_arc(upper, 0, 1, bd.arc[0]);
      if (lower_inside) set_arc(lower, 0, -1, bd.arc[1]);
      credit_b += bd.credit[0], right_credit = bd.credit[1];

      if constexpr (Neighbours == 8) {
        const Pair ad = weigh(labeling, next_weight(-1), {at_a, a.a + a.b}, {at_d, d.a + d.b},
                              lean(lean_right));
        if (upper_inside) set_arc(upper, 1, 1, hand_over(ad.arc[0], edge->down));
        if (lower_inside) set_arc(lower, -1, -1, ad.arc[1]);
        credit_a += ad.credit[0], right_credit += ad.credit[1];
        const Pair bc = weigh(labeling, next_weight(0), {at_b, b.b - b.a}, {at_c, c.b - c.a},
                              lean(-lean_right));
        if (upper_inside) set_arc(upper, -1, 1, bc.arc[0]);
        if (lower_inside) set_arc(lower, 1, -1, hand_over(bc.arc[1], edge->up));
        credit_b += bc.credit[0], left_credit = bc.credit[1];
      }

      if (upper_inside) {
        credit_b += hand_over(credit_a, edge->credit);
        if constexpr (Stored) {
          upper->excess = in_range.passes(y) ? credit_b : splat(kRefusal);
          best = max(best, upper->excess);
        }
        new_cost += costs.stride;
      }
      upper = lower, lower += grid.strips, y += 1, ++edge;
    };

    next_row();
    blocks(std::false_type{}, std::true_type{});
    for (const Edge* last = &edges_.back(); edge != last;)
      blocks(std::true_type{}, std::true_type{});
    blocks(std::true_type{}, std::false_type{});
    return best;
  }

  std::vector<Edge> edges_;
};

}  // namespace lestereo::LESTEREO_LEVEL
