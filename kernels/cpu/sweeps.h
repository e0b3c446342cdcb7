// Vectorised pushes that settle most of a grid's excess before the exact search starts. A push
// along an arc changes the cost of every cut by the same amount, so the minimum cut stays.
#pragma once

#include "graph.h"

namespace lestereo::LESTEREO_LEVEL {

// Pushes all that it can from each row into the next one in `Direction` (+1 is down). Returns
// whether any excess is left.
template <int Neighbours, int Direction>
bool sweep(const Grid grid) {
  constexpr int kStraight = Direction > 0 ? 2 : 3, kRightward = Direction > 0 ? 4 : 7, kLeftward = Direction > 0 ? 6 : 5;
  Floats most{};
  const int first = Direction > 0 ? 0 : grid.height - 1, last = grid.height - 1 - first;
  for (int y = first; y != last; y += Direction) {
    struct Flows {
      Floats straight, rightward, leftward;
    };
    const auto send = [&](int x) {
      Floats excess = load(grid.at(Grid::kExcess, x, y));
      Floats spare = max(excess, Floats{});
      const auto push = [&](int k) {
        const Floats capacity = load(grid.at(Grid::kArc + k, x, y)), flow = min(spare, capacity);
        store(grid.at(Grid::kArc + k, x, y), capacity - flow);
        spare -= flow;
        return flow;
      };
      Flows flows{push(kStraight), {}, {}};
      if constexpr (Neighbours == 8) {
        if constexpr (Direction > 0) {
          flows.rightward = push(kRightward), flows.leftward = push(kLeftward);
        } else {
          flows.rightward = push(kRightward), flows.leftward = push(kLeftward);
        }
      }
      store(grid.at(Grid::kExcess, x, y), min(excess, spare));
      most = max(most, spare);
      return flows;
    };
    const auto receive = [&](int k, int x, Floats flow) {
      float* back = grid.at(Grid::kArc + (k ^ 1), x, y + Direction);
      store(back, load(back) + flow);
      return flow;
    };

    Flows before{}, here = send(0);
    for (int x = 0; x < grid.width; x += kLanes) {
      const Flows after = x + kLanes < grid.width ? send(x + kLanes) : Flows{};
      float* excess = grid.at(Grid::kExcess, x, y + Direction);
      Floats arriving = load(excess) + receive(kStraight, x, here.straight);
      if constexpr (Neighbours == 8) {
        arriving += receive(kRightward, x, shuffle<Window<kLanes - 1>>(before.rightward, here.rightward));
        arriving += receive(kLeftward, x, shuffle<Window<1>>(here.leftward, after.leftward));
      }
      store(excess, arriving);
      before = here, here = after;
    }
  }
  for (int x = 0; x < grid.width; x += kLanes) most = max(most, load(grid.at(Grid::kExcess, x, last)));
  return bits(most > 0) != 0;
}

}  // namespace lestereo::LESTEREO_LEVEL
