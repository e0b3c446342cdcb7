// LE-GF unary costs for a batch of expansion regions, in one launch.
//
// A block takes one tile of one region, and holds the four sums of each pixel of the tile's
// filtering area: in shared memory, or, for a radius too large for that, in its slice of `spill`.
// Matching, fitting and writing take a pixel to a thread, so all their reads are in flight
// together. Between them come the box sums, as running sums in place, with a thread to each line.
#include "device/unary.cuh"

using namespace lestereo;

LESTEREO_FORMULA void add(float4& sum, const float4& value, float sign) {
  sum.x += sign * value.x, sum.y += sign * value.y, sum.z += sign * value.z,
      sum.w += sign * value.w;
}

// Each entry of a line becomes the sum of 2 * radius + 1 entries from it on, for the first `count`.
LESTEREO_FORMULA void running_sums(float4* line, int step, int count, int radius) {
  const float4* ahead = line;
  float4 sum{};
#pragma unroll 2
  for (int i = 0; i < radius; ++i, ahead += 2 * step)
    add(sum, ahead[0], 1), add(sum, ahead[step], 1);
  const auto slide = [&](float4* place, const float4& entering, const float4& leaving) {
    add(sum, entering, 1), *place = sum, add(sum, leaving, -1);
  };
  // Reads cannot pass a write, so those of two entries are made before either.
#pragma unroll 1
  for (; count > 1; count -= 2, line += 2 * step, ahead += 2 * step) {
    const float4 entering[2] = {ahead[0], ahead[step]}, leaving[2] = {line[0], line[step]};
    slide(line, entering[0], leaving[0]), slide(line + step, entering[1], leaving[1]);
  }
  if (count) slide(line, *ahead, {});
}

// Leaves the sums of width x height windows in the area's top left corner.
LESTEREO_FORMULA void box_sums(float4* area, int stride, int width, int height, int radius) {
  __syncthreads();
  for (int x = threadIdx.x; x < width + 2 * radius; x += blockDim.x)
    running_sums(area + x, stride, height, radius);
  __syncthreads();
  for (int y = threadIdx.x; y < height; y += blockDim.x)
    running_sums(area + y * stride, 1, width, radius);
  __syncthreads();
}

// 1 / the pixels of a window, which is clipped to the image. Pixels off it count as zero in sums.
LESTEREO_FORMULA float inverse_window_size(const Guide& guide, int x, int y) {
  const Rect window = Rect{x, y, x + 1, y + 1}.grown(guide.radius, guide.image());
  return __fdividef(1, float(window.width() * window.height()));
}

LESTEREO_FORMULA float4 fit_window_at(const Guide& guide, int x, int y, const float4& box) {
  const float4* const packed = guide.statistics + (y * guide.width + x);
  const float4 first = __ldg(packed), second = __ldg(packed + guide.width * guide.height);
  const Colour mean = unpack_colour(__float_as_int(first.x), __float_as_int(first.y));
  const float statistics[kStatistics] = {
      mean.r,   mean.g,   mean.b,   first.z,  first.w,
      second.x, second.y, second.z, second.w, inverse_window_size(guide, x, y)};
  const float sums[kSums] = {box.x, box.y, box.z, box.w};
  float model[kSums];
  fit_window(sums, statistics, model);
  return {model[0], model[1], model[2], model[3]};
}

template <class Write>
LESTEREO_FORMULA void filter_tile(const Cost& matching, const Guide& guide, const Plane& plane,
                                  const Rect& tile, float4* area, int stride, Write write) {
  const int r = guide.radius, width = tile.width(), height = tile.height();
  for_each_point(width + 4 * r, height + 4 * r, [&](int u, int v) {
    const int x = tile.x0 - 2 * r + u, y = tile.y0 - 2 * r + v;
    float4 sums{};
    if (guide.holds(x, y)) {
      const Colour colour = guide.colour(x, y);
      const float cost = raw_cost(matching, plane, x, y);
      sums = {cost * colour.r, cost * colour.g, cost * colour.b, cost};
    }
    area[v * stride + u] = sums;
  });
  box_sums(area, stride, width + 2 * r, height + 2 * r, r);

  for_each_point(width + 2 * r, height + 2 * r, [&](int u, int v) {
    const int x = tile.x0 - r + u, y = tile.y0 - r + v;
    float4& sums = area[v * stride + u];
    sums = guide.holds(x, y) ? fit_window_at(guide, x, y, sums) : float4{};
  });
  box_sums(area, stride, width, height, r);

  for_each_point(width, height, [&](int u, int v) {
    const int x = tile.x0 + u, y = tile.y0 + v;
    const float4 models = area[v * stride + u];
    const Colour colour = guide.colour(x, y);
    const float total = models.x * colour.r + models.y * colour.g + models.z * colour.b + models.w;
    write(x, y, total * inverse_window_size(guide, x, y));
  });
}

extern "C" __global__ void __launch_bounds__(384, 2)
    guided_filter(const Cost matching, const Guide guide, const Move* moves, float* costs,
                  long long pitch, Size size, float4* spill) {
  const Move move = moves[blockIdx.x];
  const Rect tile = own_tile(move.region, size);
  if (is_empty(tile)) return;

  const int stride = (size.width + 4 * guide.radius) | 1;  // odd: rows start in different banks
  const auto write = [&](int x, int y, float cost) {
    costs[cost_index(move.region, pitch, x, y)] = cost;
  };
  if (!spill)
    return filter_tile(matching, guide, move.plane, tile, shared_memory<float4>(), stride, write);
  const long long block = (blockIdx.x * (long long)gridDim.y + blockIdx.y) * gridDim.z + blockIdx.z;
  float4* const area = spill + block * stride * (size.height + 4 * guide.radius);
  filter_tile(matching, guide, move.plane, tile, area, stride, write);
}

// The two images of Guide::statistics.
PIXEL_KERNEL(pack_statistics, Map<const Floats<10>> statistics, Map<float4> first,
             Map<float4> second) {
  for_each_pixel(statistics, [&](int x, int y) {
    const Floats<kStatistics> s = statistics(x, y);
    const int2 mean = pack_colour({s[kMeanR], s[kMeanG], s[kMeanB]});
    first(x, y) = {__int_as_float(mean.x), __int_as_float(mean.y), s[kRR], s[kRG]};
    second(x, y) = {s[kRB], s[kGG], s[kGB], s[kBB]};
  });
}
