// LE-BF unary costs for a batch of expansion regions, in one launch.
//
// A block of 16 x 16 threads takes a tile of as many pixels of one region, a pixel to a thread. It
// stages the tile's filtering area in shared memory, a chunk at a time so that any radius fits: the
// raw cost of each pixel, computed once, beside its colour. The paper's 41 x 41 window needs two
// chunks. Weights are recomputed, as one hardware exponential is cheaper than a global read.
#include "device/unary.cuh"

using namespace lestereo;

constexpr int kTile = 16, kChunkWidth = 56, kChunkHeight = 28;

struct alignas(16) Neighbour : Colour {
  float cost;
};

// Left to choose the number of resident blocks, the compiler spills registers on some devices.
extern "C" __global__ void __launch_bounds__(kTile* kTile, 2)
    bilateral_filter(const Cost matching, const Guide guide, const Move* moves, float* costs,
                     long long pitch) {
  const auto chunk = shared_memory<Neighbour[kChunkWidth]>();
  const Move move = moves[blockIdx.x];
  const Rect tile = own_tile(move.region, {kTile, kTile});
  if (is_empty(tile)) return;

  const int radius = 2 * guide.radius;
  const Rect area = tile.grown(radius, guide.image());
  const int x = tile.x0 + threadIdx.x % kTile, y = tile.y0 + threadIdx.x / kTile;
  const bool writes = x < tile.x1 && y < tile.y1;
  const Colour centre = writes ? guide.colour(x, y) : Colour{};

  float total = 0;
  for (int top = area.y0; top < area.y1; top += kChunkHeight) {
    for (int left = area.x0; left < area.x1; left += kChunkWidth) {
      const int bottom = min(top + kChunkHeight, area.y1), right = min(left + kChunkWidth, area.x1);
      for_each_point(right - left, bottom - top, [&](int u, int v) {
        chunk[v][u] = {guide.colour(left + u, top + v),
                       raw_cost(matching, move.plane, left + u, top + v)};
      });
      __syncthreads();

      for (int v = max(y - radius, top); writes && v < min(y + radius + 1, bottom); ++v) {
        for (int u = max(x - radius, left); u < min(x + radius + 1, right); ++u) {
          const Neighbour s = chunk[v - top][u - left];
          const float distance =
              fabsf(s.r - centre.r) + fabsf(s.g - centre.g) + fabsf(s.b - centre.b);
          total += __expf(-guide.falloff * distance) * s.cost;
        }
      }
      __syncthreads();
    }
  }
  if (writes) costs[cost_index(move.region, pitch, x, y)] = total;
}
