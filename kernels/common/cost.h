// The raw matching cost of one pixel at one disparity, from features or from a volume.
#pragma once

#include "map.h"
#include "windows.h"

namespace lestereo {

// Four features of 16 bits. Each is stored with an offset that makes it positive, and is small
// enough that the difference of two fits 16 bits.
struct alignas(8) Features {
  unsigned low, high;
};
[[maybe_unused]] constexpr int kFeatureOffset = 1 << 14;

LESTEREO_FORMULA unsigned feature_bits(const Features& all, int index) {
  return (index < 2 ? all.low : all.high) >> index % 2 * 16 & 0xffff;
}

#ifdef LESTEREO_ISA
LESTEREO_FORMULA Features read_only(const Features* from) { return *from; }
LESTEREO_FORMULA float read_only(const float* from) { return *from; }
LESTEREO_FORMULA float feature(const Features& all, int index) {
  return float(int(feature_bits(all, index)));
}
#else
LESTEREO_FORMULA Features read_only(const Features* from) {
  const int2 words = __ldg(reinterpret_cast<const int2*>(from));
  return {unsigned(words.x), unsigned(words.y)};
}
LESTEREO_FORMULA float read_only(const float* from) { return __ldg(from); }

// The feature plus 2^23: putting it into that float's mantissa is quicker than a conversion.
LESTEREO_FORMULA float feature(const Features& all, int index) {
  const unsigned word = index < 2 ? all.low : all.high;
  return __int_as_float(__byte_perm(word, 0x4b000000, index % 2 ? 0x7632 : 0x7610));
}
#endif

// lestereo_gpu/device/cost.py describes the fields.
struct Cost {
  const Features *own, *other;
  const float* volume;  // if there is one, it gives the cost
  int width, height;
  float weights[2], caps[2];
  int layers, first, direction, borrowed;
  float volume_cap;

  LESTEREO_FORMULA float at(int x, int y, float disparity) const {
    return volume ? from_volume(x, y, disparity) : from_features(x, y, disparity);
  }

  // The other image's border repeats.
  LESTEREO_FORMULA float from_features(int x, int y, float disparity) const {
    // Splitting the disparity, not x - disparity, keeps the fraction exact in wide images.
    const float whole = ceilf(disparity), fraction = whole - disparity;
    const int column = x - int(whole), last = width - 1, row = y * width;
    Features here = read_only(own + (row + x));
    Features before = read_only(other + (row + clamped(column, 0, last)));
    Features after = read_only(other + (row + clamped(column + 1, 0, last)));
    float gaps[4];
    repeat<4>([&](int i) {
      const float start = feature(before, i);
      gaps[i] = fabsf((start - feature(here, i)) + fraction * (feature(after, i) - start));
    });
    return weights[0] * lesser(gaps[0] + gaps[1] + gaps[2], caps[0]) +
           weights[1] * lesser(gaps[3], caps[1]);
  }

  LESTEREO_FORMULA float from_volume(int x, int y, float disparity) const {
    const float depth = clamped((disparity - first) * direction, 0.f, float(layers - 1));
    const int layer = int(depth);
    const float near = entry(layer, x, y), far = entry(lesser(layer + 1, layers - 1), x, y);
    return lesser(near + (depth - layer) * (far - near), volume_cap);
  }

  LESTEREO_FORMULA float entry(int layer, int x, int y) const {
    const int disparity = first + direction * layer;
    const int column = column_in_view(x, disparity, width) - (borrowed ? disparity : 0);
    return read_only(volume + ((long long)layer * height + y) * width + column);
  }
};

}  // namespace lestereo
