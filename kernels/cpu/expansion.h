// One local expansion move: given a plane's costs over a region, let the right pixels take it.
#pragma once

#include <functional>

#include "graph.h"
#include "maxflow.h"

namespace lestereo::LESTEREO_ISA {

// Holds scratch memory: one for each worker.
class Expansion {
 public:
  explicit Expansion(const Labeling& current) : labeling(current) {}

  const Labeling labeling;
  // Replaces our solver when set, under the contract of GridMaxflow::solve.
  std::function<bool(const Grid&)> other_solver;

  // Returns whether a label changed.
  bool apply(Rule rule, const Plane& plane, const Patch& costs) {
    switch (rule) {
      case Rule::kAssign: return accept(plane, costs, [](int, int) { return Ints{} - 1; });
      case Rule::kPerPixel:
        return accept(plane, costs, [&](int x, int y) {
          return labeling.allows(plane, ramp(x), y) &
                 (load(costs.at(x, y)) < load(labeling.labels.at(kCost, x, y)));
        });
      case Rule::kCut: break;
    }
    return labeling.neighbours() == 8 ? cut<8>(plane, costs) : cut<4>(plane, costs);
  }

 private:
  template <int Neighbours>
  bool cut(const Plane& plane, const Patch& costs) {
    const Rect region = costs.rect;
    const Grid grid(graph_, region.width(), region.height(), Neighbours);
    if (!builder_.build<Neighbours>(labeling, plane, costs, grid)) return false;
    if (!(other_solver ? other_solver(grid) : maxflow_.solve<Neighbours>(grid))) return false;
    return accept(plane, costs, [&](int x, int y) {
      return grid.row(y - region.y0)[(x - region.x0) / kLanes].excess > 0;
    });
  }

  template <class Choice>
  bool accept(const Plane& plane, const Patch& costs, Choice takes_plane) const {
    bool changed = false;
    for (int y = costs.rect.y0; y < costs.rect.y1; ++y) {
      for (int x = costs.rect.x0; x < costs.rect.x1; x += kLanes) {
        const Ints mask = takes_plane(x, y) & (ramp(x) < float(costs.rect.x1));
        if (!bits(mask)) continue;
        labeling.assign(mask, x, y, plane, load(costs.at(x, y)));
        changed = true;
      }
    }
    return changed;
  }

  Scratch graph_;
  GraphBuilder builder_;
  GridMaxflow maxflow_;
};

}  // namespace lestereo::LESTEREO_ISA
