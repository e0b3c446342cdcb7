// The graph of one local expansion move.
//
// It is built a strip at a time, from right to left. Each lane holds a block of 2 x 2 pixels and
// weighs four of its pairs, so that every pair is weighed once:
//
//     a - b      A strip's own pixels are b and d. What goes to a and c slides one lane over.
//       x |
//     c   d
#pragma once

#include "labeling.h"
#include "sweeps.h"

namespace lestereo::LESTEREO_ISA {

// A label minus the new plane, at one corner of the blocks.
struct Corner {
  Floats a, b, along;  // along: twice the gap at the blocks' middle column, in row 0

  Floats twice(Floats twice_y) const { return b * twice_y + along; }
  Ints none() const { return (a == 0) & (b == 0) & (along == 0); }
};

// Reads a strip's labels and pair weights, each in the order in which they lie.
class StripReader {
 public:
  struct Row {
    Corner left, right;
    Floats cost;  // of the right corners' labels
  };

  LESTEREO_INLINE StripReader(const Labeling& labeling, const Plane& plane, int x, int y)
      : plane_(plane),
        x_(ramp(x)),
        channel_(labeling.labels.channel_stride),
        labels_(labeling.labels.at(kA, x, y)),
        weights_(labeling.weights.at(0, x, y)) {}

  LESTEREO_INLINE Row next_row() {
    PlaneGap gaps[2];
    for (int i = 0; i < 2; ++i) gaps[i].a = load(labels_ + i - 1) - plane_.a;
    step(labels_);
    for (int i = 0; i < 2; ++i) gaps[i].b = load(labels_ + i - 1) - plane_.b;
    step(labels_);
    for (int i = 0; i < 2; ++i) gaps[i].c = 2 * load(labels_ + i - 1) - 2 * plane_.c;
    step(labels_);
    const Floats cost = load(labels_);
    step(labels_);
    return {corner(gaps[0]), corner(gaps[1]), cost};
  }

  LESTEREO_INLINE Floats next_weight(int dx) {
    const Floats weight = load(weights_ + dx);
    step(weights_);
    return weight;
  }

 private:
  LESTEREO_INLINE Corner corner(const PlaneGap& gap) const {
    return {gap.a, gap.b, gap.a * (2 * x_ - 1) + gap.c};
  }

  // Moves on to the next channel, and from the last one to the next row. A row takes too long for
  // the processor to reach the loads of the following ones by itself.
  LESTEREO_INLINE void step(const float*& pixel) const {
    __builtin_prefetch(pixel + 8 * channel_ - 1);
    __builtin_prefetch(pixel + 8 * channel_ + kLanes - 1);
    pixel += channel_;
    opaque(pixel);
  }

  Plane plane_;
  Floats x_;
  std::ptrdiff_t channel_;
  const float *labels_, *weights_;
};

// What the first lane of a strip hands to the last lane of the next, for one row of blocks.
struct StripEdge {
  float credit, right, down, up;
};

// Walks down one strip. One that is not `Stored` lies beyond the grid, and only hands over. All of
// it is inlined, so that its members live in registers.
template <int Neighbours, bool Stored>
class GraphStrip {
 public:
  LESTEREO_INLINE GraphStrip(const Labeling& labeling, const Plane& plane, const Patch& costs,
                             const Grid& grid, int column)
      : reader_(labeling, plane, costs.rect.x0 + column, costs.rect.y0 - 1),
        truncation_(labeling.truncation),
        new_cost_(costs.at(costs.rect.x0 + column, costs.rect.y0)),
        cost_stride_(costs.stride),
        strips_(grid.strips),
        lower_(grid.data + column / kLanes),
        y_(splat(float(costs.rect.y0 - 1))) {
    const Floats x = ramp(costs.rect.x0 + column);
    inside_ = x < float(costs.rect.x1);
    lean_right_ =
        (x == float(costs.rect.x0) ? splat(kFar) : Floats{}) - (inside_ ? Floats{} : splat(kFar));
    in_range_ = range_test(labeling.range, plane, x);
    in_range_.leeway = inside_ ? in_range_.leeway : splat(-1);
  }

  // There is an edge for each row of blocks. Returns the largest excess in each lane.
  LESTEREO_INLINE Floats build(StripEdge* edge, StripEdge* last) {
    row_ = reader_.next_row();
    weigh_blocks<false, true>(*edge++);
    while (edge != last) weigh_blocks<true, true>(*edge++);
    weigh_blocks<true, false>(*edge);
    return best_;
  }

 private:
  // Both pixels of a pair are measured from the block's middle, so that equal labels cancel
  // exactly.
  struct Blocks {
    Corner a, b, c, d;
    Floats at_a, at_b, at_c, at_d;  // twice each corner's gap there
  };

  struct Credits {
    Floats left, right;
  };

  // The blocks that span rows y and y + 1, each of which may be in the region. They complete row y.
  template <bool Upper, bool Lower>
  LESTEREO_INLINE void weigh_blocks(StripEdge& edge) {
    above_ = std::exchange(below_, Credits{});
    // Rounding must not make a plane look better than itself.
    if (Upper && Stored) above_.right += row_.right.none() ? Floats{} : row_.cost - load(new_cost_);
    const Corner a = row_.left, b = row_.right;
    row_ = reader_.next_row();
    const Corner c = row_.left, d = row_.right;
    const Floats middle = 2 * y_ + 1;
    const Blocks blocks{
        a, b, c, d, a.twice(middle), b.twice(middle), c.twice(middle), d.twice(middle)};

    if (const Floats weight = reader_.next_weight(-1); Upper) weigh_across(blocks, weight, edge);
    weigh_down<Upper, Lower>(blocks);
    if constexpr (Neighbours == 8) weigh_diagonals<Upper, Lower>(blocks, edge);
    if constexpr (Upper) complete_row(edge);
    upper_ = lower_, lower_ += strips_, y_ += 1;
  }

  LESTEREO_INLINE void weigh_across(const Blocks& blocks, Floats weight, StripEdge& edge) {
    const auto& [a, b, c, d, at_a, at_b, at_c, at_d] = blocks;
    const auto ab =
        weigh_pair<Floats>(weight, {at_a - a.b, a.a}, {at_b - b.b, b.a}, lean_right_, truncation_);
    set_arc<1, 0>(upper_, hand_over(ab.arc[0], edge.right));
    set_arc<-1, 0>(upper_, ab.arc[1]);
    above_.left += ab.credit[0], above_.right += ab.credit[1];
  }

  template <bool Upper, bool Lower>
  LESTEREO_INLINE void weigh_down(const Blocks& blocks) {
    const auto& [a, b, c, d, at_a, at_b, at_c, at_d] = blocks;
    const auto bd = weigh_pair<Floats>(reader_.next_weight(0), {at_b + b.a, b.b}, {at_d + d.a, d.b},
                                       lean<Upper, Lower>(Floats{}), truncation_);
    if (Upper) set_arc<0, 1>(upper_, bd.arc[0]);
    if (Lower) set_arc<0, -1>(lower_, bd.arc[1]);
    above_.right += bd.credit[0], below_.right = bd.credit[1];
  }

  template <bool Upper, bool Lower>
  LESTEREO_INLINE void weigh_diagonals(const Blocks& blocks, StripEdge& edge) {
    const auto& [a, b, c, d, at_a, at_b, at_c, at_d] = blocks;
    const auto ad =
        weigh_pair<Floats>(reader_.next_weight(-1), {at_a, a.a + a.b}, {at_d, d.a + d.b},
                           lean<Upper, Lower>(lean_right_), truncation_);
    if (Upper) set_arc<1, 1>(upper_, hand_over(ad.arc[0], edge.down));
    if (Lower) set_arc<-1, -1>(lower_, ad.arc[1]);
    above_.left += ad.credit[0], below_.right += ad.credit[1];

    const auto bc = weigh_pair<Floats>(reader_.next_weight(0), {at_b, b.b - b.a}, {at_c, c.b - c.a},
                                       lean<Upper, Lower>(-lean_right_), truncation_);
    if (Upper) set_arc<-1, 1>(upper_, bc.arc[0]);
    if (Lower) set_arc<1, -1>(lower_, hand_over(bc.arc[1], edge.up));
    above_.right += bc.credit[0], below_.left = bc.credit[1];
  }

  LESTEREO_INLINE void complete_row(StripEdge& edge) {
    const Floats credit = above_.right + hand_over(above_.left, edge.credit);
    if constexpr (Stored) {
      upper_->excess = in_range_.passes(y_) ? credit : splat(kRefusal);
      best_ = max(best_, upper_->excess);
    }
    new_cost_ += cost_stride_;
  }

  // The `lean` of a pair that spans both rows. `across` holds if both rows are in the region.
  template <bool Upper, bool Lower>
  static LESTEREO_INLINE Floats lean(Floats across) {
    return !Upper ? splat(kFar) : !Lower ? splat(-kFar) : across;
  }

  static LESTEREO_INLINE Floats hand_over(Floats value, float& carried) {
    const Floats slid = slide<-1>(value, splat(carried));
    carried = value[0];
    return slid;
  }

  template <int Dx, int Dy>
  LESTEREO_INLINE void set_arc(Nodes* nodes, Floats arc) const {
    constexpr int k = neighbour_at(Dx, Dy);
    if (Stored) nodes->arcs[k] = inside_ ? arc : Floats{};
  }

  StripReader reader_;
  float truncation_;
  const float* new_cost_;
  std::ptrdiff_t cost_stride_, strips_;
  Nodes *upper_ = nullptr, *lower_;
  Floats y_, lean_right_, best_{};
  Ints inside_;
  RangeTest<Floats> in_range_;
  StripReader::Row row_;
  Credits above_{}, below_{};  // so far, of the blocks' two rows
};

class GraphBuilder {
 public:
  // Returns whether any pixel has something to gain.
  template <int Neighbours>
  bool build(const Labeling& labeling, const Plane& plane, const Patch& costs, const Grid& grid) {
    edges_.assign(grid.height + 1, StripEdge{});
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
  template <int Neighbours, bool Stored>
  Floats strip(const Labeling& labeling, const Plane& plane, const Patch& costs, const Grid& grid,
               int column) {
    GraphStrip<Neighbours, Stored> walk(labeling, plane, costs, grid, column);
    return walk.build(&edges_.front(), &edges_.back());
  }

  std::vector<StripEdge> edges_;
};

}  // namespace lestereo::LESTEREO_ISA
