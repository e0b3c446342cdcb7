// The unary costs of a level without a filter, and the guide of a level that has one.
#include "device/unary.cuh"

using namespace lestereo;

// A thread block takes one tile of one region of the batch.
extern "C" __global__ void __launch_bounds__(256, 2)
    pooled_costs(const Cost cost, const Blocks blocks, const Move* moves, float* costs,
                 long long pitch, Size size) {
  const Move move = moves[blockIdx.x];
  const Rect tile = own_tile(move.region, size);
  if (is_empty(tile)) return;
  pool_region(cost, blocks, {tile, move.plane, 0}, [&](int x, int y, float mean) {
    costs[cost_index(move.region, pitch, x, y)] = mean;
  });
}

// The colours of `Guide`, which both filters read.
PIXEL_KERNEL(pack_guide, Map<const Colour> guide, Map<int2> words) {
  set_pixels(words, [&](int x, int y) { return pack_colour(guide(x, y)); });
}
