// What the unary kernels share: their arguments, and the raw cost of one pixel.
// lestereo_gpu/backends/cuda/unary.py mirrors the structs.
#ifndef LESTEREO_COMMON_CUH
#define LESTEREO_COMMON_CUH

#include "formulas/windows.h"

namespace lestereo {

// One expansion region and its candidate plane. An empty region asks for nothing.
struct alignas(16) Request {
  int x0, y0, x1, y1;
  float a, b, c;
  int place;  // for the host
};

// One view, uploaded once. Images are planar, [channel][y][x], so that a warp reads whole lines.
struct Scene {
  const int* own;  // four 16-bit features, two to a channel
  const int* other;
  const float* guide;
  const float* statistics;
  const float* volume;
  int width, height;
  int radius;  // of the regression windows; a matching window reaches twice as far
  float weights[2], caps[2];
  int layers;  // of the volume; with 0, the features give the cost
  int first, direction, borrowed;
  float volume_cap;
  float falloff;  // of the bilateral weight with colour distance
  int unused;
};

// Lengths are clipped to the image.
struct Span {
  int begin, end;
};

LESTEREO_FORMULA Span grown(int begin, int end, int margin, int size) {
  return {max(begin - margin, 0), min(end + margin, size)};
}

LESTEREO_FORMULA float channel(const float* image, const Scene& scene, int index, int x, int y) {
  return __ldg(image + ((long long)index * scene.height + y) * scene.width + x);
}

LESTEREO_FORMULA float feature_gap(short own, short before, short after, float fraction) {
  return fabsf(float(before - own) + fraction * float(after - before));
}

LESTEREO_FORMULA float feature_cost(const Scene& scene, int x, int y, float disparity) {
  // Splitting the disparity, not x - disparity, keeps the fraction exact in wide images.
  const float whole = ceilf(disparity), fraction = whole - disparity;
  const int column = x - int(whole), last = scene.width - 1;
  const int before = clamped(column, 0, last), after = clamped(column + 1, 0, last);
  float gaps[4];
  for (int pair = 0; pair < 2; ++pair) {
    const long long row = ((long long)pair * scene.height + y) * scene.width;
    const int own = __ldg(scene.own + row + x);
    const int left = __ldg(scene.other + row + before), right = __ldg(scene.other + row + after);
    gaps[2 * pair] = feature_gap(short(own), short(left), short(right), fraction);
    gaps[2 * pair + 1] =
        feature_gap(short(own >> 16), short(left >> 16), short(right >> 16), fraction);
  }
  return scene.weights[0] * fminf(gaps[0] + gaps[1] + gaps[2], scene.caps[0]) +
         scene.weights[1] * fminf(gaps[3], scene.caps[1]);
}

LESTEREO_FORMULA float volume_entry(const Scene& scene, int layer, int x, int y) {
  const int disparity = scene.first + scene.direction * layer;
  const int column = column_in_view(x, disparity, scene.width) - (scene.borrowed ? disparity : 0);
  return channel(scene.volume, scene, layer, column, y);
}

LESTEREO_FORMULA float volume_cost(const Scene& scene, int x, int y, float disparity) {
  const int last = scene.layers - 1;
  const float depth = fminf(fmaxf((disparity - scene.first) * scene.direction, 0.f), float(last));
  const int layer = int(depth);
  const float near = volume_entry(scene, layer, x, y),
              far = volume_entry(scene, min(layer + 1, last), x, y);
  return fminf(near + (depth - layer) * (far - near), scene.volume_cap);
}

LESTEREO_FORMULA float raw_cost(const Scene& scene, const Request& request, int x, int y) {
  const float disparity = request.a * x + (request.b * y + request.c);
  return scene.layers ? volume_cost(scene, x, y, disparity) : feature_cost(scene, x, y, disparity);
}

// The part of a request's region that this block works on. blockIdx.x is the request, and y and z
// count tiles across and down it. Returns false if the tile is empty.
LESTEREO_FORMULA bool find_tile(const Request& request, int width, int height, Span& columns,
                                Span& rows) {
  columns.begin = request.x0 + int(blockIdx.y) * width;
  columns.end = min(columns.begin + width, request.x1);
  rows.begin = request.y0 + int(blockIdx.z) * height;
  rows.end = min(rows.begin + height, request.y1);
  return columns.begin < columns.end && rows.begin < rows.end;
}

// Request i's costs start at costs[i * pitch], in rows as long as its region is wide.
LESTEREO_FORMULA long long cost_index(const Request& request, long long pitch, int x, int y) {
  return blockIdx.x * pitch + (long long)(y - request.y0) * (request.x1 - request.x0) +
         (x - request.x0);
}

}  // namespace lestereo

#endif
