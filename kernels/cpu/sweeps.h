// A flow network on a grid, and vectorised pushes that settle most of it before the exact search.
//
// A sweep carries each node's excess, or its deficit, as far in one direction as the arcs allow,
// so that the two meet and cancel. A push along an arc changes the cost of every cut by the same
// amount, so the minimum cut stays what it was.
#pragma once

#include "views.h"

namespace lestereo::LESTEREO_ISA {

// The nodes of kLanes pixels in a row. Positive excess is an arc from the source, negative excess
// one to the sink.
struct Nodes {
  Floats excess;
  Floats arcs[8];  // the capacity towards each neighbour
};

// Stored as [row][strip]. The source's side of the cut takes the new plane.
struct Grid {
  static constexpr int kFields = sizeof(Nodes) / sizeof(Floats);

  Nodes* data;
  int width, height, strips, neighbours;

  Grid(Scratch& memory, int columns, int rows, int arcs)
      : width(columns), height(rows), strips(whole_vectors(columns) / kLanes), neighbours(arcs) {
    data = reinterpret_cast<Nodes*>(memory.vectors(std::size_t(strips) * height * kFields));
  }
  Nodes* row(int y) const { return data + std::ptrdiff_t(y) * strips; }
  // Field 0 is the excess, and field 1 + k the arc to neighbour k.
  float& at(int field, int x, int y) const {
    return reinterpret_cast<float*>(row(y) + x / kLanes)[field * kLanes + x % kLanes];
  }
};

// The flows from one vector of nodes into the row `Dy` away: diagonally towards `Dx` first, then
// straight, then along the other diagonal.
template <int Neighbours, int Dx, int Dy>
struct RowFlows {
  static constexpr int kFirst = neighbour_at(Dx, Dy), kStraight = neighbour_at(0, Dy),
                       kLast = neighbour_at(-Dx, Dy);

  Floats first, straight, last;

  // Takes the flows out of `source`, towards `target` and any vectors beside that.
  static LESTEREO_INLINE RowFlows send(Nodes* source, const Nodes* target, bool has_left,
                                       bool has_right, Floats& max_excess) {
    Floats excess = source->excess;
    const auto push = [&](int k) {
      Floats back = target->arcs[k ^ 1];
      if (step_x(k) > 0) back = slide<-1>(back, has_right ? target[1].arcs[k ^ 1] : Floats{});
      if (step_x(k) < 0) back = slide<1>(back, has_left ? target[-1].arcs[k ^ 1] : Floats{});
      const Floats flow = max(min(excess, source->arcs[k]), -back);
      source->arcs[k] -= flow;
      excess -= flow;
      return flow;
    };
    RowFlows flows{};
    if constexpr (Neighbours == 8) flows.first = push(kFirst);
    flows.straight = push(kStraight);
    if constexpr (Neighbours == 8) flows.last = push(kLast);
    source->excess = excess;
    max_excess = max(max_excess, excess);
    return flows;
  }

  // Adds the flows to `target`, along with what crosses over from the vectors on either side.
  LESTEREO_INLINE void deliver(Nodes* target, const RowFlows& before, const RowFlows& after) const {
    const auto take = [&](int k, Floats flow) {
      target->arcs[k ^ 1] += flow;
      target->excess += flow;
    };
    if constexpr (Neighbours == 8)
      take(kFirst, slide<Dx>(first, Dx > 0 ? before.first : after.first));
    take(kStraight, straight);
    if constexpr (Neighbours == 8) take(kLast, slide<-Dx>(last, Dx > 0 ? after.last : before.last));
  }
};

// Pushes each row into the one `Dy` away. Returns whether any excess is left.
template <int Neighbours, int Dx, int Dy>
bool sweep_rows(const Grid grid) {
  using Flows = RowFlows<Neighbours, Dx, Dy>;
  Floats max_excess{};
  const int strips = grid.strips;
  Nodes* from = grid.row(Dy > 0 ? 0 : grid.height - 1);
  for (int rows = grid.height - 1; rows > 0; --rows, from += Dy * strips) {
    Nodes *source = from, *target = from + Dy * strips;
    if (strips == 1) {
      Flows::send(source, target, false, false, max_excess).deliver(target, Flows{}, Flows{});
      continue;
    }
    Flows before{}, here = Flows::send(source, target, false, true, max_excess);
    for (int left = strips - 1; left > 0; --left, ++source, ++target) {
      opaque(source), opaque(target);
      const Flows after = Flows::send(source + 1, target + 1, true, left > 1, max_excess);
      here.deliver(target, before, after);
      before = here, here = after;
    }
    here.deliver(target, before, Flows{});
  }
  for (int strip = 0; strip < strips; ++strip) max_excess = max(max_excess, from[strip].excess);
  return bits(max_excess > 0) != 0;
}

// What leaves a run of nodes, given what enters it: clamp(entering + added, low, high). Two such
// functions compose to a third, so a row can be scanned in log(kLanes) steps.
struct Passage {
  Floats added, low, high;

  Floats operator()(Floats entering) const { return min(max(entering + added, low), high); }

  template <int Distance>
  LESTEREO_INLINE Passage from_start() const {
    if constexpr (Distance * Distance >= kLanes * kLanes) {
      return *this;
    } else {
      const Passage longer = {added + slide<Distance>(added, Floats{}),
                              (*this)(slide<Distance>(low, splat(-1e36f))),
                              (*this)(slide<Distance>(high, splat(1e36f)))};
      return longer.from_start<2 * Distance>();
    }
  }
};

// Pushes each column into the one `Dx` away. Returns whether any excess is left.
template <int Dx>
bool sweep_columns(const Grid grid) {
  constexpr int kOn = neighbour_at(Dx, 0), kBack = neighbour_at(-Dx, 0);
  Floats max_excess{};
  for (int y = 0; y < grid.height; ++y) {
    Floats carried{};
    Nodes* nodes = grid.row(y) + (Dx > 0 ? 0 : grid.strips - 1);
    for (int left = grid.strips - 1; left >= 0; --left, nodes += Dx) {
      const Floats capacity = nodes->arcs[kOn], back = nodes->arcs[kBack];
      const Floats further_back = left > 0 ? nodes[Dx].arcs[kBack] : Floats{};
      const Passage node = {nodes->excess, -slide<-Dx>(back, further_back), capacity};
      const Floats entering = slide<Dx>(node.from_start<Dx>()(carried), carried);
      // Evaluated again node by node, so that a node that passes everything on keeps exactly zero.
      const Floats leaving = node(entering), excess = entering + node.added - leaving;
      nodes->excess = excess;
      nodes->arcs[kOn] = capacity - leaving;
      nodes->arcs[kBack] = back + slide<Dx>(leaving, carried);
      carried = splat(leaving[Dx > 0 ? kLanes - 1 : 0]);
      max_excess = max(max_excess, excess);
    }
  }
  return bits(max_excess > 0) != 0;
}

}  // namespace lestereo::LESTEREO_ISA
