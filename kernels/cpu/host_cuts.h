// Algorithm 2 in rounds, for cells whose unary costs come from a device.
#pragma once

#include "visit.h"

namespace lestereo::LESTEREO_ISA {

// What the host asks of the device for one move. An empty region stands for no move.
struct Move {
  Rect region;
  Plane plane;
  int32_t place;  // of its costs among the batch's; see gather_moves

  std::optional<Plane> proposal() const {
    return region.width() > 0 ? std::optional(plane) : std::nullopt;
  }
};

// How far a cell has come. All zeros at its start.
struct Progress {
  int32_t step, asked;  // the moves are for `asked` steps from `step` on
  Plane previous;
};

// A fit to a map does not depend on the labels.
inline bool is_fit(const Step& step) {
  return step.proposer == Proposer::kSgmFit || step.proposer == Proposer::kPriorFit;
}

// Makes the moves whose costs have come. Those after the first were proposed as if the moves before
// them changed nothing, so after a change each must prove to be the proposal that is due.
inline void make_moves(Expansion& expansion, const Visit& visit, const Cell& cell,
                       Progress& progress, const Move* moves, float* costs, std::ptrdiff_t pitch) {
  bool changed = false;
  for (; progress.asked > 0; --progress.asked, ++progress.step, ++moves) {
    const auto plane = moves->proposal();
    const bool is_sure = !changed || (plane && is_fit(visit.steps[progress.step]));
    if (!is_sure && !(cell.proposal(progress.step, progress.previous) == plane)) break;
    if (!plane) continue;
    const Patch patch{costs + moves->place * pitch, cell.region.width(), cell.region};
    // The next move's costs follow these, and are in no cache of this core.
    for (int i = 0; i < std::min<std::ptrdiff_t>(pitch, 256); i += 16)
      __builtin_prefetch(patch.data + pitch + i);
    changed |= expansion.apply(visit.rule, *plane, patch);
    progress.previous = *plane;
  }
}

// Asks for the cell's next move, and up to `depth` in all if fits follow it, or if it is the first
// of several randomizations.
inline void ask_for_moves(const Visit& visit, const Cell& cell, Progress& progress, Move* moves,
                          int depth) {
  std::fill_n(moves, depth, Move{});
  if (progress.step == 0) progress.previous = no_plane();
  progress.asked = 0;
  Plane previous = progress.previous;
  const auto is_random = [&](int step) {
    return visit.steps[step].proposer == Proposer::kRandomization;
  };
  for (int step = progress.step; step < int(visit.steps.size()) && progress.asked < depth; ++step) {
    if (progress.asked > 0 && !is_fit(visit.steps[step]) &&
        !(is_random(step - 1) && is_random(step)))
      return;
    if (const auto plane = cell.proposal(step, previous))
      moves[progress.asked] = {cell.region, previous = *plane, 0};
    ++(moves[0].proposal() ? progress.asked : progress.step);
  }
}

// Copies the moves that are not empty to `gathered`, and tells each where its costs will be.
inline int gather_moves(Move* moves, std::size_t count, Move* gathered) {
  int found = 0;
  for (Move* move = moves; move != moves + count; ++move)
    if (move->proposal()) move->place = found, gathered[found++] = *move;
  return found;
}

// The CUDA backend: each cell has `depth` moves, and is done when it leaves them all empty. The
// costs of a move start at costs[place * pitch], with rows as long as its region is wide.
inline void advance_cells(Expansion& expansion, const Visit& visit, const CellQueue& queue,
                          Progress* progress, Move* moves, int depth, float* costs,
                          std::ptrdiff_t pitch) {
  queue.for_each(queue.count, [&](int index) {
    const Cell cell(expansion.labeling, visit, queue.corners[index]);
    Move* const own = moves + std::ptrdiff_t(index) * depth;
    make_moves(expansion, visit, cell, progress[index], own, costs, pitch);
    ask_for_moves(visit, cell, progress[index], own, depth);
  });
}

}  // namespace lestereo::LESTEREO_ISA
