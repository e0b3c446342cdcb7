// The unary costs of a level without a filter, and the guide of a level that has one.
#include "device/unary.cuh"

using namespace lestereo;

// A thread block takes one tile of one region of the batch, and a thread one of the level's blocks.
extern "C" __global__ void __launch_bounds__(256, 4)
    pooled_costs(const Cost cost, const Blocks blocks, const Move* moves, float* costs,
                 long long pitch, Size size) {
  const Move move = moves[blockIdx.x];
  const Rect tile = own_tile(move.region, size);
  if (is_empty(tile)) return;
  const Plane plane = blocks.in_pixels(move.plane);
  for_each_point(tile.width(), tile.height(), [&](int u, int v) {
    const int x = tile.x0 + u, y = tile.y0 + v;
    costs[cost_index(move.region, pitch, x, y)] = pooled_cost(cost, blocks, plane, x, y);
  });
}

// The colours of `Guide`, which both filters read.
PIXEL_KERNEL(pack_guide, Map<const Colour> guide, Map<int2> words) {
  set_pixels(words, [&](int x, int y) { return pack_colour(guide(x, y)); });
}
