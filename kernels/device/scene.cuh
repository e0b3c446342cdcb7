// What the unary kernels read of a view, and the raw cost of one pixel.
#ifndef LESTEREO_SCENE_CUH
#define LESTEREO_SCENE_CUH

#include "../formulas/windows.h"
#include "map.cuh"
#include "request.cuh"

namespace lestereo {

// Reading these is most of the guided filter's time, so they are packed. A colour is three numbers
// from -1 to 1: the top 21 bits of each word, and the 22 that are left.
LESTEREO_FORMULA int2 packed(const Colour& colour) {
  const int r = int(0x1p31f * colour.r), g = int(0x1p31f * colour.g), b = int(0x1p31f * colour.b);
  return {(r & ~0x7ff) | (b >> 21 & 0x7ff), (g & ~0x7ff) | (b >> 10 & 0x7ff)};
}

LESTEREO_FORMULA Colour unpacked(int first, int second) {
  const int third = unsigned(first) << 21 | (second & 0x7ff) << 10;
  return {0x1p-31f * first, 0x1p-31f * second, 0x1p-31f * third};
}

// The matching cost alone, for kernels that do not filter it.
struct Term {
  const int2 *own, *other;
  int width;
  float weights[2], caps[2];
};

struct Scene {
  const int2* own;  // four features of 16 bits, made positive
  const int2* other;
  const int2* guide;
  const float4* statistics;  // two images: the mean colour and kRR, kRG; then kRB to kBB
  const float* volume;
  int width, height;
  int radius;  // of the regression windows; a matching window reaches twice as far
  float weights[2], caps[2];
  int layers;  // of the volume; with 0, the features give the cost
  int first, direction, borrowed;
  float volume_cap;
  float falloff;  // of the bilateral weight with colour distance

  LESTEREO_FORMULA Rect image() const { return {0, 0, width, height}; }
  LESTEREO_FORMULA bool holds(int x, int y) const {
    return unsigned(x) < unsigned(width) && unsigned(y) < unsigned(height);
  }
  LESTEREO_FORMULA Colour colour(int x, int y) const {
    const int2 words = __ldg(guide + (y * width + x));
    return unpacked(words.x, words.y);
  }
};

// Plus 2^23: the feature is put into that float's mantissa, which is quicker than a conversion.
LESTEREO_FORMULA float feature(int2 packed, int index) {
  const int word = index < 2 ? packed.x : packed.y;
  return __int_as_float(__byte_perm(word, 0x4b000000, index % 2 ? 0x7632 : 0x7610));
}

// For a Scene or a Term.
template <class Features>
LESTEREO_FORMULA float feature_cost(const Features& scene, int x, int y, float disparity) {
  // Splitting the disparity, not x - disparity, keeps the fraction exact in wide images.
  const float whole = ceilf(disparity), fraction = whole - disparity;
  const int column = x - int(whole), last = scene.width - 1, row = y * scene.width;
  const int2 own = __ldg(scene.own + (row + x));
  const int2 before = __ldg(scene.other + (row + min(max(column, 0), last)));
  const int2 after = __ldg(scene.other + (row + min(max(column + 1, 0), last)));
  float gaps[4];
#pragma unroll
  for (int i = 0; i < 4; ++i) {
    const float start = feature(before, i);
    gaps[i] = fabsf((start - feature(own, i)) + fraction * (feature(after, i) - start));
  }
  return scene.weights[0] * fminf(gaps[0] + gaps[1] + gaps[2], scene.caps[0]) +
         scene.weights[1] * fminf(gaps[3], scene.caps[1]);
}

LESTEREO_FORMULA float volume_entry(const Scene& scene, int layer, int x, int y) {
  const int disparity = scene.first + scene.direction * layer;
  const int column = column_in_view(x, disparity, scene.width) - (scene.borrowed ? disparity : 0);
  return __ldg(scene.volume + ((long long)layer * scene.height + y) * scene.width + column);
}

LESTEREO_FORMULA float volume_cost(const Scene& scene, int x, int y, float disparity) {
  const int last = scene.layers - 1;
  const float depth = fminf(fmaxf((disparity - scene.first) * scene.direction, 0.f), float(last));
  const int layer = int(depth);
  const float near = volume_entry(scene, layer, x, y),
              far = volume_entry(scene, min(layer + 1, last), x, y);
  return fminf(near + (depth - layer) * (far - near), scene.volume_cap);
}

LESTEREO_FORMULA float raw_cost(const Scene& scene, const Plane& plane, int x, int y) {
  const float disparity = plane.a * x + (plane.b * y + plane.c);
  return scene.layers ? volume_cost(scene, x, y, disparity) : feature_cost(scene, x, y, disparity);
}

}  // namespace lestereo

#endif
