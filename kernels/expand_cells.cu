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

// Shared memory starts with the cell's points or the graph, and has the proposed plane at word
// `plane_at`. A cut ends after `rounds` searches.
extern "C" __global__ void __launch_bounds__(1024, 1)
    expand_cells(const ViewVisit left, const ViewVisit right, const Blocks blocks,
                 const Cells cells, int plane_at, int rounds, int group, int first) {
  const ViewVisit view = blockIdx.y ? right : left;
  const Labeling& labeling = view.labeling;
  const Rect cell = cells.cell(group, first + blockIdx.x, labeling.image());
  if (is_empty(cell)) return;
  const Rect region = cells.region(cell, labeling.image());
  const int stride = node_stride(region, 4);
  const Chessboard board{stride, stride * region.height()};
  Plane& proposed = *reinterpret_cast<Plane*>(shared_memory<float>() + plane_at);
  // Calls work(i, number, x, y) for those of this thread's two nodes that are blocks of the region.
  const auto for_own_nodes = [&](auto work) {
    repeat<2>([&](int i) {
      const int number = 2 * threadIdx.x + i, v = number / stride, u = number - v * stride;
      if (u < region.width() && v < region.height()) work(i, number, region.x0 + u, region.y0 + v);
    });
  };

  Plane previous = no_plane();
  for (int turn = 0; turn < view.count; ++turn) {
    __syncthreads();  // the last move has ended
    if (threadIdx.x < kWarp) {
      const Random random(view.key, cell.x0, cell.y0, turn);
      const Plane plane =
          next_plane(labeling, cell, cells.rule, view.steps[turn], random, previous);
      if (threadIdx.x == 0) proposed = plane;
    }
    __syncthreads();  // the plane is there
    const Move move{region, proposed, 0};
    if (!is_usable(move.plane)) continue;
    previous = move.plane;

    // A block's cost reaches its thread through the node's inbox.
    pool_region(view.cost, blocks, move, [&](int x, int y, float mean) {
      shared_at<float>(board.inbox((y - region.y0) * stride + (x - region.x0))) = mean;
    });
    __syncthreads();  // the costs are there
    float costs[2];
    repeat<2>([&](int i) {
      costs[i] = shared_at<float>(board.inbox(min(2 * int(threadIdx.x) + i, board.nodes)));
    });
    SharedNode own[2];
    if (cells.rule == Rule::kCut) {
      for_own_nodes([&](int i, int number, int x, int y) {
        own[i] = {board, number, weigh_node<4>(labeling, move, x, y, costs[i])};
      });
      if (!cut_nodes(own, rounds)) continue;
    }
    for_own_nodes([&](int i, int, int x, int y) {
      labeling.offer(cells.rule, {move.plane, costs[i]}, x, y, [&] { return own[i].is_source(); });
    });
  }
}
