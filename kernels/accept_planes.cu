// The end of a batch of moves: the right pixels take the plane. A block takes one tile of one
// region, a pixel to a thread.
#include "device/graph.cuh"

using namespace lestereo;

// `dropped` counts the moves whose cut was not finished. They change nothing.
extern "C" __global__ void __launch_bounds__(256, 4)
    accept_planes(const Labeling labeling, const Request* requests, const float* costs,
                  long long pitch, Size size, const Graphs graphs, Rule rule, int* dropped) {
  const Request request = requests[blockIdx.x];
  if (const Stage stage = graphs.progress().stage; rule == Rule::kCut && stage != Stage::kCut) {
    if (stage == Stage::kCutting && threadIdx.x + blockIdx.y + blockIdx.z == 0)
      atomicAdd(dropped, 1);
    return;
  }
  const Rect &region = request.region, tile = own_tile(region, size);
  if (is_empty(tile)) return;

  const int stride = node_stride(region, labeling.neighbours);
  for_each_point(tile.width(), tile.height(), [&](int u, int v) {
    const int x = tile.x0 + u, y = tile.y0 + v;
    const float cost = costs[cost_index(region, pitch, x, y)];
    Label& label = labeling.labels[labeling.pixel(x, y)];
    bool takes = true;
    if (rule == Rule::kPerPixel) takes = labeling.allows(request.plane, x, y) && cost < label.cost;
    if (rule == Rule::kCut)
      takes = graphs.marks()[(y - region.y0) * stride + (x - region.x0)] < kCutOff;
    if (takes) label = {request.plane, cost};
  });
}
