// A level's labels: their way in and out, the acceptance of a move, and their energy.
#include "common/map.h"
#include "device/graph.cuh"

using namespace lestereo;

// The costs are left to the level's first visit.
PIXEL_KERNEL(planes_to_labels, Map<const Plane> planes, Map<Label> labels) {
  set_pixels(labels, [&](int x, int y) { return Label{planes(x, y), 0}; });
}

PIXEL_KERNEL(labels_to_planes, Map<const Label> labels, Map<Plane> planes) {
  set_pixels(planes, [&](int x, int y) { return labels(x, y).plane; });
}

// The end of a batch of moves. A thread block takes one tile of one region, a pixel to a thread.
// `dropped` counts the moves whose cut was not finished. They change nothing.
extern "C" __global__ void __launch_bounds__(256, 4)
    accept_planes(const Labeling labeling, const Move* moves, const float* costs, long long pitch,
                  Size size, const Graphs graphs, Rule rule, int* dropped) {
  const Move move = moves[blockIdx.x];
  if (const Stage stage = graphs.progress().stage; rule == Rule::kCut && stage != Stage::kCut) {
    if (stage == Stage::kCutting && threadIdx.x + blockIdx.y + blockIdx.z == 0)
      atomicAdd(dropped, 1);
    return;
  }
  const Rect &region = move.region, tile = own_tile(region, size);
  if (is_empty(tile)) return;

  const int stride = node_stride(region, labeling.neighbours);
  for_each_point(tile.width(), tile.height(), [&](int u, int v) {
    const int x = tile.x0 + u, y = tile.y0 + v;
    const float cost = costs[cost_index(region, pitch, x, y)];
    Label& label = labeling.labels[labeling.pixel(x, y)];
    bool takes = true;
    if (rule == Rule::kPerPixel) takes = labeling.allows(move.plane, x, y) && cost < label.cost;
    if (rule == Rule::kCut)
      takes = graphs.marks()[(y - region.y0) * stride + (x - region.x0)] < kCutOff;
    if (takes) label = {move.plane, cost};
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
