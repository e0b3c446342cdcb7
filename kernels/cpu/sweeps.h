// Vectorised pushes that settle most of a grid before the exact search starts.
//
// A sweep carries each node's excess, or its deficit, as far in one direction as the arcs allow,
// so that the two meet and cancel. A push along an arc changes the cost of every cut by the same
// amount, so the minimum cut stays what it was.
#pragma once

#include "grid.h"

namespace lestereo::LESTEREO_LEVEL {

// Pushes each row into the one `Dy` away: diagonally towards `Dx` first, then straight, then along
// the other diagonal. Returns whether any excess is left.
template <int Neighbours, int Dx, int Dy>
bool sweep_rows(const Grid grid) {
  constexpr int kFirst = neighbour_at(Dx, Dy), kStraight = neighbour_at(0, Dy),
                kLast = neighbour_at(-Dx, Dy);
  struct Flows {
    Floats first, straight, last;
  };
  Floats most{};
  const int strips = grid.strips;
  Nodes* from = grid.row(Dy > 0 ? 0 : grid.height - 1);
  for (int rows = grid.height - 1; rows > 0; --rows, from += Dy * strips) {
    // Out of `source`, towards `target` and the vectors on either side of it.
    const auto send = [&](Nodes* source, const Nodes* target, bool first, bool last)
                          LESTEREO_INLINE_LAMBDA {
                            Floats excess = source->excess;
                            const auto push = [&](int k) {
                              Floats back = target->arcs[k ^ 1];
                              if (kStepX[k] > 0)
                                back = slide<-1>(back, last ? Floats{} : target[1].arcs[k ^ 1]);
                              if (kStepX[k] < 0)
                                back = slide<1>(back, first ? Floats{} : target[-1].arcs[k ^ 1]);
                              const Floats flow = max(min(excess, source->arcs[k]), -back);
                              source->arcs[k] -= flow;
                              excess -= flow;
                              return flow;
                            };
                            Flows flows{};
                            if constexpr (Neighbours == 8) flows.first = push(kFirst);
                            flows.straight = push(kStraight);
                            if constexpr (Neighbours == 8) flows.last = push(kLast);
                            source->excess = excess;
                            most = max(most, excess);
                            return flows;
                          };
    const auto receive = [](Nodes* target, const Flows& before, const Flows& here,
                            const Flows& after) LESTEREO_INLINE_LAMBDA {
      const auto take = [&](int k, Floats flow) {
        target->arcs[k ^ 1] += flow;
        target->excess += flow;
      };
      if constexpr (Neighbours == 8)
        take(kFirst, slide<Dx>(here.first, Dx > 0 ? before.first : after.first));
      take(kStraight, here.straight);
      if constexpr (Neighbours == 8)
        take(kLast, slide<-Dx>(here.last, Dx > 0 ? after.last : before.last));
    };

    Nodes *source = from, *target = from + Dy * strips;
    if (strips == 1) {
      receive(target, Flows{}, send(source, target, true, true), Flows{});
      continue;
    }
    Flows before{}, here = send(source, target, true, false);
    for (int left = strips - 1; left > 0; --left, ++source, ++target) {
      opaque(source), opaque(target);
      const Flows after = send(source + 1, target + 1, false, left == 1);
      receive(target, before, here, after);
      before = here, here = after;
    }
    receive(target, before, here, Flows{});
  }
  for (int strip = 0; strip < strips; ++strip) most = max(most, from[strip].excess);
  return bits(most > 0) != 0;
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
  Floats most{};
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
      most = max(most, excess);
    }
  }
  return bits(most > 0) != 0;
}

}  // namespace lestereo::LESTEREO_LEVEL
