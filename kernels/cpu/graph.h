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
    const Floats own_x = ramp(x), centre_x = own_x - 0.5f;
    const Ints inside = own_x < float(region.x1);
    const Floats lean_right = (own_x == float(region.x0) ? splat(kFar) : Floats{}) -
                              (inside ? Floats{} : splat(kFar));
    PlaneGap left = labeling.gap(x - 1, region.y0 - 1, plane),
             right = labeling.gap(x, region.y0 - 1, plane);
    Floats best{}, left_credit{}, right_credit{};  // from the blocks above
    Edge* edge = edges_.data();

    // The blocks that span rows y and y + 1. They complete row y.
    const auto blocks = [&](int y, auto upper_inside, auto lower_inside) LESTEREO_INLINE_LAMBDA {
      const auto hand_over = [](Floats value, float& carried) {
        return slide<-1>(value, splat(std::exchange(carried, value[0])));
      };
      const auto set_arc = [&](int dx, int dy, int row, Floats arc) {
        if constexpr (Stored)
          store(grid.at(Grid::kArc + neighbour_at(dx, dy), column, row - region.y0),
                inside ? arc : Floats{});
      };
      const auto lean = [&](Floats across) {
        return !upper_inside ? splat(kFar) : !lower_inside ? splat(-kFar) : across;
      };
      // Both pixels of a pair are measured from one point, so that equal labels cancel exactly.
      const auto twice = [&](const PlaneGap& gap) { return 2 * gap.at(centre_x, y + 0.5f); };
      labeling.prefetch(x, y + 3);
      const PlaneGap a = left, b = right;
      const PlaneGap c = left = labeling.gap(x - 1, y + 1, plane);
      const PlaneGap d = right = labeling.gap(x, y + 1, plane);
      const Floats at_a = twice(a), at_b = twice(b), at_c = twice(c), at_d = twice(d);

      const Pair bd = weigh(labeling, labeling.weight(2, x, y), {at_b + b.a, b.b},
                            {at_d + d.a, d.b}, lean(Floats{}));
      if (upper_inside) set_arc(0, 1, y, bd.arc[0]);
      if (lower_inside) set_arc(0, -1, y + 1, bd.arc[1]);
      Floats credit_a = std::exchange(left_credit, Floats{});
      Floats credit_b = std::exchange(right_credit, bd.credit[1]) + bd.credit[0];

      if constexpr (Neighbours == 8) {
        const Pair ad = weigh(labeling, labeling.weight(4, x - 1, y), {at_a, a.a + a.b},
                              {at_d, d.a + d.b}, lean(lean_right));
        if (upper_inside) set_arc(1, 1, y, hand_over(ad.arc[0], edge->down));
        if (lower_inside) set_arc(-1, -1, y + 1, ad.arc[1]);
        credit_a += ad.credit[0], right_credit += ad.credit[1];
        const Pair bc = weigh(labeling, labeling.weight(6, x, y), {at_b, b.b - b.a},
                              {at_c, c.b - c.a}, lean(-lean_right));
        if (upper_inside) set_arc(-1, 1, y, bc.arc[0]);
        if (lower_inside) set_arc(1, -1, y + 1, hand_over(bc.arc[1], edge->up));
        credit_b += bc.credit[0], left_credit = bc.credit[1];
      }

      if (upper_inside) {
        const Pair ab = weigh(labeling, labeling.weight(0, x - 1, y), {at_a - a.b, a.a},
                              {at_b - b.b, b.a}, lean_right);
        set_arc(1, 0, y, hand_over(ab.arc[0], edge->right));
        set_arc(-1, 0, y, ab.arc[1]);
        credit_b += ab.credit[1] + hand_over(credit_a + ab.credit[0], edge->credit);
        if constexpr (Stored) {
          // Rounding must not make a plane look better than itself.
          const Floats saved = load(labeling.labels.at(kCost, x, y)) - load(costs.at(x, y));
          const Floats gain = inside & labeling.allows(plane, own_x, y)
                                  ? credit_b + (b.none() ? Floats{} : saved)
                                  : splat(kRefusal);
          store(grid.at(Grid::kExcess, column, y - region.y0), gain);
          best = max(best, gain);
        }
      }
      ++edge;
    };

    blocks(region.y0 - 1, std::false_type{}, std::true_type{});
    for (int y = region.y0; y < region.y1 - 1; ++y) blocks(y, std::true_type{}, std::true_type{});
    blocks(region.y1 - 1, std::true_type{}, std::false_type{});
    return best;
  }

  std::vector<Edge> edges_;
};

}  // namespace lestereo::LESTEREO_LEVEL
