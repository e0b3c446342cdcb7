// One step of Algorithm 2 at cells of a disjoint group: a block of one warp proposes a cell's
// plane.
#include "device/cell.cuh"
#include "device/graph.cuh"

using namespace lestereo;

// An empty move keeps the plane of its cell's last one, which is not worth making again.
extern "C" __global__ void __launch_bounds__(kWarp, 16)
    propose_planes(const Labeling labeling, const Cells cells, unsigned long long key,
                   const Step step, int turn, Move* moves, Progress* progress, int group,
                   int first) {
  const Rect cell = cells.cell(group, first + blockIdx.x, labeling.image());
  Move& move = moves[blockIdx.x];
  const Plane previous = turn ? move.plane : no_plane();
  Plane plane = no_plane();
  if (!is_empty(cell)) {
    plane = propose(Labels{labeling}, cell, step, Random(key, cell.x0, cell.y0, turn));
    plane = screen_plane(plane, previous, cells.rule, labeling.range);
  }
  __syncwarp();  // every lane has read the last move
  if (threadIdx.x) return;
  move = is_usable(plane) ? Move{cells.region(cell, labeling.image()), plane, 0}
                          : Move{Rect{}, previous, 0};
  progress[blockIdx.x] = {Stage::kHopeless, 0};
}
