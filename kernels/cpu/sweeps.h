// Vectorised pushes that settle most of a grid before the exact search starts.
//
// A sweep carries each node's excess, or its deficit, as far in one direction as the arcs allow,
// so that the two meet and cancel. A push along an arc changes the cost of every cut by the same
// amount, so the minimum cut stays what it was.
#pragma once

#include "graph.h"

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
  const int start = Dy > 0 ? 0 : grid.height - 1, end = grid.height - 1 - start;
  for (int y = start; y != end; y += Dy) {
    const auto send = [&](int x) {
      if (x >= grid.width) return Flows{};
      Floats excess = load(grid.at(Grid::kExcess, x, y));
      const auto push = [&](int k) {
        const Floats capacity = load(grid.at(Grid::kArc + k, x, y));
        const float* row = grid.at(Grid::kArc + (k ^ 1), x, y + Dy);
        Floats back = load(row);
        if (kStepX[k] > 0)
          back = slide<-1>(back, x + kLanes < grid.width ? load(row + kLanes) : Floats{});
        if (kStepX[k] < 0) back = slide<1>(back, x > 0 ? load(row - kLanes) : Floats{});
        const Floats flow = max(min(excess, capacity), -back);
        store(grid.at(Grid::kArc + k, x, y), capacity - flow);
        excess -= flow;
        return flow;
      };
      Flows flows{};
      if constexpr (Neighbours == 8) flows.first = push(kFirst);
      flows.straight = push(kStraight);
      if constexpr (Neighbours == 8) flows.last = push(kLast);
      store(grid.at(Grid::kExcess, x, y), excess);
      most = max(most, excess);
      return flows;
    };
    Flows before{}, here = send(0);
    for (int x = 0; x < grid.width; x += kLanes) {
      const Flows after = send(x + kLanes);
      const auto receive = [&](int k, Floats flow) {
        float* back = grid.at(Grid::kArc + (k ^ 1), x, y + Dy);
        store(back, load(back) + flow);
        return flow;
      };
      Floats excess = load(grid.at(Grid::kExcess, x, y + Dy)) + receive(kStraight, here.straight);
      if constexpr (Neighbours == 8) {
        excess += receive(kFirst, slide<Dx>(here.first, Dx > 0 ? before.first : after.first));
        excess += receive(kLast, slide<-Dx>(here.last, Dx > 0 ? after.last : before.last));
      }
      store(grid.at(Grid::kExcess, x, y + Dy), excess);
      before = here, here = after;
    }
  }
  for (int x = 0; x < grid.width; x += kLanes)
    most = max(most, load(grid.at(Grid::kExcess, x, end)));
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
  constexpr int kOn = Grid::kArc + neighbour_at(Dx, 0), kBack = Grid::kArc + neighbour_at(-Dx, 0);
  Floats most{};
  for (int y = 0; y < grid.height; ++y) {
    Floats carried{};
    for (int i = 0; i < grid.stride; i += kLanes) {
      const int x = Dx > 0 ? i : grid.stride - kLanes - i;
      const Floats capacity = load(grid.at(kOn, x, y)), back = load(grid.at(kBack, x, y));
      const Floats further_back =
          i + kLanes < grid.stride ? load(grid.at(kBack, x + Dx * kLanes, y)) : Floats{};
      const Passage node = {load(grid.at(Grid::kExcess, x, y)), -slide<-Dx>(back, further_back),
                            capacity};
      const Floats entering = slide<Dx>(node.from_start<Dx>()(carried), carried);
      // Evaluated again node by node, so that a node that passes everything on keeps exactly zero.
      const Floats leaving = node(entering), excess = entering + node.added - leaving;
      store(grid.at(Grid::kExcess, x, y), excess);
      store(grid.at(kOn, x, y), capacity - leaving);
      store(grid.at(kBack, x, y), back + slide<Dx>(leaving, carried));
      carried = splat(leaving[Dx > 0 ? kLanes - 1 : 0]);
      most = max(most, excess);
    }
  }
  return bits(most > 0) != 0;
}

}  // namespace lestereo::LESTEREO_LEVEL
