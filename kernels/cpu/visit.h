// Algorithm 2, at each cell that a worker takes.
#pragma once

#include "../common/proposals.h"
#include "cell_queue.h"
#include "expansion.h"
#include "unary.h"

namespace lestereo::LESTEREO_ISA {

// What to do at each cell of one grid.
struct Visit {
  int cell_size;
  Rule rule;
  uint64_t key;  // stands for (seed, view, level, iteration, grid)
  std::vector<Step> steps;
};

class Cell {
 public:
  Cell(const Labeling& labeling, const Visit& visit, const int32_t* corner)
      : centre(Rect{corner[0], corner[1], corner[0] + visit.cell_size, corner[1] + visit.cell_size}
                   .grown(0, labeling.image)),
        region(centre.grown(visit.rule == Rule::kAssign ? 0 : visit.cell_size, labeling.image)),
        labeling_(labeling),
        visit_(visit) {}

  const Rect centre, region;

  // The step's plane, or none if it is sure to change nothing, as when it repeats the last one.
  std::optional<Plane> proposal(int step, const Plane& previous) const {
    const Plane plane = propose(labeling_, centre, visit_.steps[step],
                                Random(visit_.key, centre.x0, centre.y0, step));
    if (visit_.rule == Rule::kAssign)
      return is_usable(plane) ? plane : Plane{0, 0, labeling_.range.low};
    if (is_usable(plane) && !(plane == previous) && labeling_.could_change(plane, region))
      return plane;
    return std::nullopt;
  }

 private:
  const Labeling& labeling_;
  const Visit& visit_;
};

// The CPU backend: all steps of a cell in a row, while the cell is in cache.
inline void visit_cells(Expansion& expansion, Unary& unary, const Visit& visit,
                        const CellQueue& queue, int tasks, const PendingCells& pending) {
  queue.for_each(tasks, [&](int index) {
    const Cell cell(expansion.labeling, visit, queue.corners[index]);
    const int column = cell.centre.x0 / visit.cell_size, row = cell.centre.y0 / visit.cell_size;
    if (visit.rule != Rule::kAssign) pending.wait_for_turn(column, row, queue);
    Plane previous = no_plane();
    for (int step = 0; step < int(visit.steps.size()) && !queue.stopped(); ++step) {
      if (const auto plane = cell.proposal(step, previous)) {
        expansion.apply(visit.rule, *plane, unary.costs(*plane, cell.region));
        previous = *plane;
      }
    }
    pending.finish(column, row);
  });
}

}  // namespace lestereo::LESTEREO_ISA
