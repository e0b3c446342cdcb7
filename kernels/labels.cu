// A level's labels: their way in and out, the acceptance of a move, and their energy.
#include "device/graph.cuh"
#include "device/unary.cuh"

using namespace lestereo;

// Without `cost`, the unary terms are left to the level's first visit. With it, a warp pools the
// raw costs of its 32 pixels of a row of blocks, each under its block's own plane.
PIXEL_KERNEL(planes_to_labels, Map<const Plane> planes, Cost cost, Blocks blocks,
             Map<Label> labels) {
  const int2 place = own_pixel();
  if (place.y >= labels.height) return;
  const int x = place.x / BlockColumn::lanes_a_block(blocks);
  Label label{planes.nearest(x, place.y), 0};
  const BlockColumn column(blocks, blocks.in_pixels(label.plane), x);
  if (cost.width)
    with_rows(cost, blocks,
              [&](auto rows) { label.cost = column.mean<decltype(rows)::kValue>(cost, place.y); });
  if (x < labels.width && column.is_first_lane()) labels(x, place.y) = label;
}

PIXEL_KERNEL(labels_to_planes, Map<const Label> labels, Map<Plane> planes) {
  set_pixels(planes, [&](int x, int y) { return labels(x, y).plane; });
}

// The end of a batch of moves. A thread block takes one tile of one region, a pixel to a thread.
// `bounded` counts the moves whose cut ended at its bound on work.
extern "C" __global__ void __launch_bounds__(256, 4)
    accept_planes(const Labeling labeling, const Move* moves, const float* costs, long long pitch,
                  Size size, const Graphs graphs, Rule rule, int* bounded) {
  const Move move = moves[blockIdx.x];
  const Stage stage = graphs.progress().stage;
  if (rule == Rule::kCut && stage == Stage::kHopeless) return;
  if (stage == Stage::kBounded && threadIdx.x + blockIdx.y + blockIdx.z == 0) atomicAdd(bounded, 1);
  const Rect &region = move.region, tile = own_tile(region, size);
  if (is_empty(tile)) return;

  const int stride = node_stride(region, labeling.neighbours);
  for_each_point(tile.width(), tile.height(), [&](int u, int v) {
    const int x = tile.x0 + u, y = tile.y0 + v;
    labeling.offer(rule, {move.plane, costs[cost_index(region, pitch, x, y)]}, x, y, [&] {
      return graphs.marks()[(y - region.y0) * stride + (x - region.x0)] < kCutOff;
    });
  });
}

// Equation 2, row by row: a block of one warp sums row blockIdx.x. The host adds the rows up,
// in double precision.
extern "C" __global__ void __launch_bounds__(kWarp, 16)
    row_energies(const Labeling labeling, float* energies) {
  const int y = blockIdx.x;
  float total = 0;
  for (int x = threadIdx.x; x < labeling.width; x += kWarp) {
    auto [own, terms] = labeling.label(labeling.pixel(x, y));
#pragma unroll
    for (int k = 0; k < 8; k += 2) {
      if (k >= labeling.neighbours || !labeling.holds(x + step_x(k), y + step_y(k))) continue;
      const Plane gap = own - labeling.plane(x + step_x(k), y + step_y(k));
      terms += labeling.weight(labeling.pixel(x, y), k, labeling.neighbours) *
               curvature(pair_gap(gap, x, y, k), labeling.truncation);
    }
    total += terms;
  }
  total = warp_sum(total);
  if (threadIdx.x == 0) energies[y] = total;
}
