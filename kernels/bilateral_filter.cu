// LE-BF unary costs for a batch of expansion regions, in one launch.
//
// A block of 16 x 16 threads takes a tile of as many pixels of one region, a pixel to a thread. It
// stages the tile's filtering area in shared memory, a chunk at a time so that any radius fits: the
// raw cost of each pixel, computed once, beside its colour. The paper's 41 x 41 window needs two
// chunks. Weights are recomputed, as one hardware exponential is cheaper than a global read.
#include "common.cuh"

namespace lestereo {

constexpr int kTile = 16, kChunkWidth = 56, kChunkHeight = 28;

struct alignas(16) Sample {
  float r, g, b, cost;
};

}  // namespace lestereo

using namespace lestereo;

// Left to choose the number of resident blocks, the compiler spills registers on some devices.
extern "C" __global__ void __launch_bounds__(kTile* kTile, 2)
    bilateral_filter(const Scene scene, const Request* requests, float* costs, long long pitch) {
  __shared__ Sample chunk[kChunkHeight][kChunkWidth];
  const Request request = requests[blockIdx.x];
  Span columns, rows;
  if (!find_tile(request, kTile, kTile, columns, rows)) return;

  const int reach = 2 * scene.radius;
  const Span area_x = grown(columns.begin, columns.end, reach, scene.width);
  const Span area_y = grown(rows.begin, rows.end, reach, scene.height);
  const int x = columns.begin + threadIdx.x % kTile, y = rows.begin + threadIdx.x / kTile;
  const bool writes = x < columns.end && y < rows.end;
  const auto colour = [&](int u, int v) {
    return Sample{channel(scene.guide, scene, 0, u, v), channel(scene.guide, scene, 1, u, v),
                  channel(scene.guide, scene, 2, u, v), 0};
  };
  const Sample centre = writes ? colour(x, y) : Sample{};

  float total = 0;
  for (int top = area_y.begin; top < area_y.end; top += kChunkHeight) {
    for (int left = area_x.begin; left < area_x.end; left += kChunkWidth) {
      const int bottom = min(top + kChunkHeight, area_y.end),
                right = min(left + kChunkWidth, area_x.end);
      for (int i = threadIdx.x; i < kChunkWidth * (bottom - top); i += kTile * kTile) {
        const int u = left + i % kChunkWidth, v = top + i / kChunkWidth;
        if (u >= right) continue;
        Sample sample = colour(u, v);
        sample.cost = raw_cost(scene, request, u, v);
        chunk[v - top][u - left] = sample;
      }
      __syncthreads();

      for (int v = max(y - reach, top); writes && v < min(y + reach + 1, bottom); ++v) {
        for (int u = max(x - reach, left); u < min(x + reach + 1, right); ++u) {
          const Sample s = chunk[v - top][u - left];
          const float distance =
              fabsf(s.r - centre.r) + fabsf(s.g - centre.g) + fabsf(s.b - centre.b);
          total += __expf(-scene.falloff * distance) * s.cost;
        }
      }
      __syncthreads();
    }
  }
  if (writes) costs[cost_index(request, pitch, x, y)] = total;
}
