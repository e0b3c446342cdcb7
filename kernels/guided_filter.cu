// LE-GF unary costs for a batch of expansion regions, in one launch and with no intermediate
// result in global memory.
//
// A block takes one tile of one region and walks down it. Thread t owns column t of the tile's
// filtering area, so every global read is coalesced and both vertical box sums are running sums in
// registers. Each horizontal box sum is the difference of two prefix sums, which a warp scans with
// shuffles and publishes in shared memory. Work per pixel does not depend on the radius.
//
// A running sum must drop the row that leaves its window. `ring` keeps the last 2 * radius + 1 rows
// of raw costs and of summed models. It is dynamic shared memory, or, for a radius too large for
// that, the block's slice of `spill`.
#include "common.cuh"

namespace lestereo {

constexpr int kWarp = 32;
constexpr int kMostThreads = 512;

// Sums over windows of the block's threads. The caller alternates between two of these, so one
// barrier a row is enough: a thread cannot come round to write one before all have read it.
struct RowSums {
  float* prefix;  // [sum][thread], restarting at each warp

  __device__ void publish(const float* values) const {
    const int lane = threadIdx.x % kWarp;
    for (int c = 0; c < kSums; ++c) {
      float total = values[c];
      for (int distance = 1; distance < kWarp; distance *= 2) {
        const float behind = __shfl_up_sync(0xffffffffu, total, distance);
        if (lane >= distance) total += behind;
      }
      prefix[c * blockDim.x + threadIdx.x] = total;
    }
    __syncthreads();
  }

  // Over threads first..last.
  __device__ void window(int first, int last, float* sums) const {
    for (int c = 0; c < kSums; ++c) {
      const float* row = prefix + c * blockDim.x;
      sums[c] = row[last] - (first % kWarp ? row[first - 1] : 0.f);
      for (int end = first | (kWarp - 1); end < last; end += kWarp) sums[c] += row[end];
    }
  }
};

}  // namespace lestereo

using namespace lestereo;

// Left to choose the number of resident blocks, the compiler spills registers on some devices.
extern "C" __global__ void __launch_bounds__(kMostThreads, 1)
    guided_filter(const Scene scene, const Request* requests, float* costs, long long pitch,
                  int tile_width, int tile_height, float* spill) {
  extern __shared__ float shared[];
  const Request request = requests[blockIdx.x];
  Span columns, rows;
  if (!find_tile(request, tile_width, tile_height, columns, rows)) return;

  const int radius = scene.radius, depth = 2 * radius + 1, threads = blockDim.x, t = threadIdx.x;
  const RowSums cost_sums{shared}, model_sums{shared + kSums * threads};
  const long long block = (blockIdx.x * (long long)gridDim.y + blockIdx.y) * gridDim.z + blockIdx.z;
  float* const cost_ring =
      spill ? spill + block * depth * (threads + kSums * tile_width) : shared + 2 * kSums * threads;
  float* const model_ring = cost_ring + depth * threads;

  const Span raw_x = grown(columns.begin, columns.end, 2 * radius, scene.width);
  const Span raw_y = grown(rows.begin, rows.end, 2 * radius, scene.height);
  const Span fit_x = grown(columns.begin, columns.end, radius, scene.width);
  const Span fit_y = grown(rows.begin, rows.end, radius, scene.height);
  const int x = raw_x.begin + t, first = max(t - radius, 0), last = min(t + radius, threads - 1);
  const bool matches = x < raw_x.end, fits = x >= fit_x.begin && x < fit_x.end;
  const bool writes = x >= columns.begin && x < columns.end;

  float column_costs[kSums] = {}, column_models[kSums] = {};
  const auto add_cost = [&](float cost, int y) {
    for (int c = 0; c < 3; ++c) column_costs[c] += cost * channel(scene.guide, scene, c, x, y);
    column_costs[3] += cost;
  };

  // Each turn matches row y, fits the windows of row y - radius, and writes row y - 2 * radius.
  int slot = 0;
  for (int y = raw_y.begin; y < rows.end + 2 * radius;
       ++y, slot = slot + 1 == depth ? 0 : slot + 1) {
    if (matches) {
      float& kept = cost_ring[slot * threads + t];
      if (y - depth >= raw_y.begin && y - depth < raw_y.end) add_cost(-kept, y - depth);
      if (y < raw_y.end) add_cost(kept = raw_cost(scene, request, x, y), y);
    }

    const int fit_row = y - radius, out_row = y - 2 * radius;
    if (fit_row < fit_y.begin) continue;
    float sums[kSums] = {}, model[kSums] = {};
    if (fit_row < fit_y.end) {
      cost_sums.publish(column_costs);
      if (fits) {
        float statistics[kStatistics];
        for (int i = 0; i < kStatistics; ++i)
          statistics[i] = channel(scene.statistics, scene, i, x, fit_row);
        cost_sums.window(first, last, sums);
        fit_window(sums, statistics, model);
      }
      model_sums.publish(model);
      if (writes) model_sums.window(first, last, sums);
    }

    if (!writes) continue;
    for (int c = 0; c < kSums; ++c) {
      float& kept = model_ring[(slot * kSums + c) * tile_width + (x - columns.begin)];
      if (fit_row - depth >= fit_y.begin) column_models[c] -= kept;
      column_models[c] += kept = sums[c];
    }
    if (out_row < rows.begin) continue;
    float total = column_models[3];
    for (int c = 0; c < 3; ++c)
      total += column_models[c] * channel(scene.guide, scene, c, x, out_row);
    const int size =
        window_length(x, radius, scene.width) * window_length(out_row, radius, scene.height);
    costs[cost_index(request, pitch, x, out_row)] = __fdividef(total, float(size));
  }
}
