// All steps of Algorithm 2 at cells of a disjoint group, for a level without a filter. A thread
// block takes one cell of view blockIdx.y, and its region's costs and graph never leave the
// multiprocessor.
//
// For each step, the first warp proposes a plane, and all warps pool its costs. Each thread then
// takes two of the region's blocks: it weighs their nodes, takes part in the cut, and gives the
// plane to those on the source's side. The labels stay in global memory, so that the largest
// regions of our presets fit the 48 KB that every GPU has.
#include "device/cell.cuh"
#include "device/shared_graph.cuh"
#include "device/unary.cuh"

using namespace lestereo;

// One view's part in a visit.
struct ViewVisit {
  Labeling labeling;
  Cost cost;
  const Step* steps;
  unsigned long long key;  // of the random numbers
  int count;               // of the steps
};

// What all moves of a cell need. Each part of a move reads it from shared memory anew: otherwise
// the compiler keeps all that it derives from it in registers, and they spill.
struct CellContext {
  ViewVisit view;
  Rect cell;
  Move move;
  Plane previous;  // of the last move that was made

  LESTEREO_FORMULA Chessboard board() const {
    const int stride = node_stride(move.region, 4);
    return {stride, stride * move.region.height()};
  }

  // Calls work(i, number, x, y) for those of this thread's two nodes that are in the region.
  template <class Work>
  LESTEREO_FORMULA void for_own_nodes(Work work) const {
    const Rect area = move.region;
    const int stride = node_stride(area, 4);
    repeat<2>([&](int i) {
      const int number = 2 * threadIdx.x + i, v = number / stride, u = number - v * stride;
      if (u < area.width() && v < area.height()) work(i, number, area.x0 + u, area.y0 + v);
    });
  }
};
static_assert(sizeof(CellContext) <= kContextBytes);

// Shared memory has the context, and then the cell's points or the graph. A cut ends after
// `rounds` searches.
extern "C" __global__ void __launch_bounds__(1024, 1)
    expand_cells(const ViewVisit left, const ViewVisit right, const Blocks blocks,
                 const Cells cells, int rounds, int group, int first) {
  const Rect image = left.labeling.image(), cell = cells.cell(group, first + blockIdx.x, image);
  if (is_empty(cell)) return;
  CellContext& context = shared_at<CellContext>(0);
  if (threadIdx.x == 0)
    context = {blockIdx.y ? right : left, cell, {cells.region(cell, image), {}, 0}, no_plane()};
  const Labeling& labeling = context.view.labeling;
  Move& move = context.move;

  for (int turn = 0;; ++turn) {
    __syncthreads();  // the last move has ended
    if (turn == context.view.count) return;
    if (threadIdx.x < kWarp) {
      const Random random(context.view.key, context.cell.x0, context.cell.y0, turn);
      const Plane plane = next_plane(labeling, context.cell, cells.rule, context.view.steps[turn],
                                     random, context.previous);
      __syncwarp();  // every lane has read the previous plane
      if (threadIdx.x == 0) move.plane = plane;
      if (threadIdx.x == 0 && is_usable(plane)) context.previous = plane;
    }
    __syncthreads();  // the plane is there
    if (!is_usable(move.plane)) continue;

    // A block's cost reaches its thread through the node's inbox.
    const Chessboard board = context.board();
    const int corner = move.region.y0 * board.stride + move.region.x0;
    pool_region(Cost(context.view.cost), blocks, move, [&](int x, int y, float mean) {
      const int number = y * board.stride + x - corner;
      shared_at<float>(board.inbox(number)) = mean;
    });
    __syncthreads();  // the costs are there
    float costs[2];
    repeat<2>([&](int i) {
      const Chessboard same = context.board();
      costs[i] = shared_at<float>(same.inbox(min(2 * int(threadIdx.x) + i, same.nodes)));
    });
    SharedNode own[2];
    if (cells.rule == Rule::kCut) {
      context.for_own_nodes([&](int i, int number, int x, int y) {
        own[i] = {context.board(), number, weigh_node<4>(labeling, move, x, y, costs[i])};
      });
      if (!cut_nodes(own, rounds)) continue;
    }
    context.for_own_nodes([&](int i, int, int x, int y) {
      const auto is_source = [&] { return own[i].is_source(); };
      labeling.offer(cells.rule, {move.plane, costs[i]}, x, y, is_source);
    });
  }
}
