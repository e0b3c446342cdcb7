// Images, and the kernels that compute one pixel at a time. The same source serves both targets.
//
// On the GPU a pixel is a thread, and a block takes 32 x 4 pixels. In the native module a kernel
// is a loop over a band of rows, which the compiler can vectorise, and threads share out the bands.
//
// A kernel lists its results last, as maps that are not const. `Device.run` makes those that the
// caller leaves out. Local structs are not const either, because GCC then keeps them in memory.
#pragma once

#include "basics.h"

#ifndef LESTEREO_ISA  // on the CPU, cpu/pixel_kernels.h has defined these
#define PIXEL_KERNEL(name, ...) \
  extern "C" __global__ void __launch_bounds__(128, 4) name(__VA_ARGS__)
#define WARP_KERNEL PIXEL_KERNEL  // see warp.h
#endif

namespace lestereo {

using Byte = unsigned char;

#ifdef LESTEREO_ISA
[[maybe_unused]] constexpr bool kIsGpu = false;
#else
[[maybe_unused]] constexpr bool kIsGpu = true;
#endif

// Neighbours whose disparities differ by more than this lie on two surfaces.
[[maybe_unused]] constexpr float kDepthStep = 1.5f;

// Calls work(0) to work(Count - 1), unrolled. A pixel's code must have no loop of its own for the
// CPU's loop over pixels to be vectorised, and on the GPU small arrays then stay in registers.
template <int Count, class Work>
LESTEREO_FORMULA void repeat(Work work) {
  if constexpr (Count > 0) repeat<Count - 1>(work), work(Count - 1);
}

template <int Count>
struct Floats {
  float values[Count];

  LESTEREO_FORMULA float operator[](int i) const { return values[i]; }
};

struct Colour {
  float r, g, b;

  LESTEREO_FORMULA float grey() const { return 0.299f * r + 0.587f * g + 0.114f * b; }
  LESTEREO_FORMULA float distance(const Colour& to) const {
    return fabsf(r - to.r) + fabsf(g - to.g) + fabsf(b - to.b);
  }
  LESTEREO_FORMULA Colour clipped() const {
    return {clamped(r, 0.f, 255.f), clamped(g, 0.f, 255.f), clamped(b, 0.f, 255.f)};
  }
};

LESTEREO_FORMULA Colour operator+(const Colour& p, const Colour& q) {
  return {p.r + q.r, p.g + q.g, p.b + q.b};
}
LESTEREO_FORMULA Colour operator*(float scale, const Colour& p) {
  return {scale * p.r, scale * p.g, scale * p.b};
}

LESTEREO_FORMULA float unknown() { return float_from_bits(0x7fc00000); }
LESTEREO_FORMULA float infinity() { return float_from_bits(0x7f800000); }
LESTEREO_FORMULA bool is_known(float value) { return value == value; }

// Maps a value from 0 up onto 0 to 1, with `half` in the middle.
LESTEREO_FORMULA float squash(float value, float half) { return value / (value + half); }

// Reflects a position about the first and the last of `size` places, as OpenCV's filters do.
LESTEREO_FORMULA int mirrored(int at, int size) {
  if (size == 1) return 0;
  while (unsigned(at) >= unsigned(size)) at = at < 0 ? -at : 2 * size - 2 - at;
  return at;
}

// The column of a pixel so far inside the image that a kernel's window needs no clamping there.
struct InnerColumn {
  int x;

  LESTEREO_FORMULA operator int() const { return x; }
  LESTEREO_FORMULA InnerColumn operator+(int dx) const { return {x + dx}; }
  LESTEREO_FORMULA InnerColumn operator-(int dx) const { return {x - dx}; }
};

template <class T>
struct Map {
  T* data;  // null where an optional map is left out
  int width, height;

  LESTEREO_FORMULA explicit operator bool() const { return data; }
  LESTEREO_FORMULA bool holds(int x, int y) const {
    return unsigned(x) < unsigned(width) && unsigned(y) < unsigned(height);
  }
  LESTEREO_FORMULA T& operator()(int x, int y) const { return (data + y * width)[x]; }

  // The border repeats.
  LESTEREO_FORMULA T& nearest(int x, int y) const {
    return (*this)(clamped(x, 0, width - 1), clamped(y, 0, height - 1));
  }
  LESTEREO_FORMULA T& nearest(InnerColumn x, int y) const { return (*this)(x, y); }

  // The pixel that lies under the centre of pixel (x, y) of a map of another size.
  template <class Other>
  LESTEREO_FORMULA T& under(const Other& other, int x, int y) const {
    return (*this)((2u * x + 1) * width / (2u * other.width),
                   (2u * y + 1) * height / (2u * other.height));
  }
};

LESTEREO_FORMULA bool is_present(const Map<const bool>& mask, int x, int y) {
  return !mask || mask(x, y);
}

LESTEREO_FORMULA float disparity_at(const Map<const Plane>& planes, int x, int y) {
  return planes(x, y).at(float(x), float(y));
}

// for_each_pixel(map, work) calls work(x, y) for each pixel of the map. A kernel that reads up to
// `Radius` pixels away with `nearest` should say so, and take x as `auto`.
#ifdef LESTEREO_ISA
template <int Radius = 0, class T, class Work>
LESTEREO_FORMULA void for_each_pixel(const Map<T>& map, Work work) {
  const int width = map.width, first = lesser(Radius, width);
  for (int y = own_band.top, bottom = lesser(own_band.bottom, map.height); y < bottom; ++y) {
    if constexpr (Radius == 0) {
      LESTEREO_INDEPENDENT for (int x = 0; x < width; ++x) work(x, y);
    } else {
      const bool is_inner = y >= Radius && y < map.height - Radius;
      const int inner = is_inner ? greater(width - 2 * Radius, 0) : 0;
      LESTEREO_INDEPENDENT for (int x = first; x < first + inner; ++x) work(InnerColumn{x}, y);
      for (int i = 0; i < width - inner; ++i) work(i < first ? i : i + inner, y);
    }
  }
}
#else
LESTEREO_FORMULA int2 own_pixel() {
  return {int(blockIdx.x * 32 + threadIdx.x % 32), int(blockIdx.y * 4 + threadIdx.x / 32)};
}

template <int Radius = 0, class T, class Work>
LESTEREO_FORMULA void for_each_pixel(const Map<T>& map, Work work) {
  if (const int2 pixel = own_pixel(); map.holds(pixel.x, pixel.y)) work(pixel.x, pixel.y);
}
#endif

// Writes value(x, y) to each pixel of the map.
template <int Radius = 0, class T, class Value>
LESTEREO_FORMULA void set_pixels(const Map<T>& map, Value value) {
  for_each_pixel<Radius>(map, [&](auto x, int y) { map(x, y) = value(x, y); });
}

// The lowest and the highest disparity within `Radius` of a pixel.
template <int Radius, class Column>
LESTEREO_FORMULA Floats<2> extremes_around(const Map<const float>& map, Column x, int y) {
  float low = map(x, y), high = low;
  repeat<(2 * Radius + 1) * (2 * Radius + 1)>([&](int i) {
    const float value =
        map.nearest(x + (i % (2 * Radius + 1) - Radius), y + i / (2 * Radius + 1) - Radius);
    low = lesser(low, value), high = greater(high, value);
  });
  return {low, high};
}

// If column x is the first of a gap in its row, calls fill(u, before, after) for each column u of
// the gap, with the columns on either side of it. Where the gap reaches an end of the row, the
// other side stands for both; where it is the whole row, both are -1.
template <class HasValue, class Fill>
LESTEREO_FORMULA void fill_gap(int x, int width, HasValue has_value, Fill fill) {
  if (has_value(x) || (x > 0 && !has_value(x - 1))) return;
  int end = x + 1;
  while (end < width && !has_value(end)) ++end;
  const int after = end < width ? end : x - 1, before = x > 0 ? x - 1 : after;
  for (int u = x; u < end; ++u) fill(u, before, after);
}

}  // namespace lestereo
