// All steps of Algorithm 2 at cells of a disjoint group, for a level without a filter. A thread
// block takes one cell of view blockIdx.y, and its region's costs and graph never leave the
// multiprocessor.
//
// For each step, the first warp proposes a plane, and all warps pool its costs. Each thread then
// takes two of the region's blocks: it weighs their nodes, takes part in the cut, and gives the
// plane to those on the source's side. The labels stay in global memory, so that the largest
// regions of our presets fit the 48 KB that every GPU has.
//
// A coarse level's group has too few cells to fill the GPU. But a plane that is fitted to a map
// does not depend on the labels, so one launch ahead of the groups can pool those planes for all
// cells.
#include "device/cell.cuh"
#include "device/shared_graph.cuh"
#include "device/unary.cuh"

using namespace lestereo;

// One view's part in a visit.
struct ViewVisit {
  Labeling labeling;
  Cost cost;
  const Step* steps;
  float* ahead;            // null, or for each cell and step: two costs a thread, and the plane
  unsigned long long key;  // of the random numbers
  int count;               // of the steps

  // Where that step's costs lie, or null if they are not pooled ahead.
  LESTEREO_FORMULA float* pooled_ahead(int turn) const {
    const Proposer proposer = steps[turn].proposer;
    const bool fits_a_map = proposer == Proposer::kSgmFit || proposer == Proposer::kPriorFit;
    return ahead && fits_a_map ? ahead + turn * floats_a_step() : nullptr;
  }
  static LESTEREO_FORMULA int floats_a_step() { return 2 * blockDim.x + 3; }
  static LESTEREO_FORMULA Plane& plane_of(float* costs) {
    return *reinterpret_cast<Plane*>(costs + 2 * blockDim.x);
  }
};

// What all moves of a cell need. Each part of a move reads it from shared memory anew: otherwise
// the compiler keeps all that it derives from it in registers, and they spill.
struct CellContext {
  ViewVisit view;
  Rect cell;
  Move move;
  Plane previous;  // of the last move that was made
  float* ahead;    // see `pooled_ahead`; of this step

  LESTEREO_FORMULA Chessboard board() const {
    const int stride = node_stride(move.region, 4);
    return {stride, stride * move.region.height()};
  }

  // The move's costs at this thread's two nodes. They reach it through the nodes' inboxes.
  LESTEREO_FORMULA void pool(const Blocks& blocks, float (&costs)[2]) const {
    const Chessboard before = board();
    const int corner = move.region.y0 * before.stride + move.region.x0;
    pool_region(Cost(view.cost), blocks, move, [&](int x, int y, float mean) {
      shared_at<float>(before.inbox(y * before.stride + x - corner)) = mean;
    });
    __syncthreads();  // the costs are there
    const Chessboard after = board();
    repeat<2>([&](int i) {
      costs[i] = shared_at<float>(after.inbox(min(2 * int(threadIdx.x) + i, after.nodes)));
    });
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
// `rounds` searches. The launch ahead of the groups has all cells in one group, and no rounds.
extern "C" __global__ void __launch_bounds__(1024, 1)
    expand_cells(const ViewVisit left, const ViewVisit right, const Blocks blocks,
                 const Cells cells, int rounds, int group, int first) {
  const Rect image = left.labeling.image(), cell = cells.cell(group, first + blockIdx.x, image);
  if (is_empty(cell)) return;
  CellContext& context = shared_at<CellContext>(0);
  ViewVisit& view = context.view;
  Move& move = context.move;
  const Labeling& labeling = view.labeling;
  if (threadIdx.x == 0) {
    context = {blockIdx.y ? right : left, cell, {cells.region(cell, image), {}, 0}, no_plane(), {}};
    const int columns = (image.width() + cells.size - 1) / cells.size;
    const int number = cell.y0 / cells.size * columns + cell.x0 / cells.size;
    if (view.ahead) view.ahead += number * view.count * view.floats_a_step();
  }

  for (int turn = 0;; ++turn) {
    __syncthreads();  // the last move has ended
    if (turn == view.count) return;
    if (threadIdx.x < kWarp) {
      float* const ahead = view.pooled_ahead(turn);
      const Random random(view.key, context.cell.x0, context.cell.y0, turn);
      Plane plane = ahead && rounds ? view.plane_of(ahead) : no_plane();
      if (bool(ahead) != bool(rounds))
        plane = propose(Labels{labeling}, context.cell, view.steps[turn], random);
      if (rounds) plane = screen_plane(plane, context.previous, cells.rule, labeling.range);
      __syncwarp();  // every lane has read the previous plane
      if (threadIdx.x == 0) {
        move.plane = plane, context.ahead = ahead;
        if (is_usable(plane)) context.previous = plane;
        if (ahead && !rounds) view.plane_of(ahead) = plane;
      }
    }
    __syncthreads();  // the plane is there
    if (!is_usable(move.plane)) continue;

    float costs[2];
    if (context.ahead && rounds) {
      repeat<2>([&](int i) { costs[i] = context.ahead[2 * threadIdx.x + i]; });
    } else {
      context.pool(blocks, costs);
    }
    if (!rounds) {
      repeat<2>([&](int i) { context.ahead[2 * threadIdx.x + i] = costs[i]; });
      continue;
    }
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
