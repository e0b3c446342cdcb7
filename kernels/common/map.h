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
#endif

namespace lestereo {

using Byte = unsigned char;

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
//
// for_each_row(map, work) calls work(y) for each row. Its launch is one pixel wide.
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

template <class T, class Work>
LESTEREO_FORMULA void for_each_row(const Map<T>& map, Work work) {
  for (int y = own_band.top; y < lesser(own_band.bottom, map.height); ++y) work(y);
}
#else
LESTEREO_FORMULA int2 own_pixel() {
  return {int(blockIdx.x * 32 + threadIdx.x % 32), int(blockIdx.y * 4 + threadIdx.x / 32)};
}

template <int Radius = 0, class T, class Work>
LESTEREO_FORMULA void for_each_pixel(const Map<T>& map, Work work) {
  if (const int2 pixel = own_pixel(); map.holds(pixel.x, pixel.y)) work(pixel.x, pixel.y);
}

template <class T, class Work>
LESTEREO_FORMULA void for_each_row(const Map<T>& map, Work work) {
  if (const int2 pixel = own_pixel(); pixel.x == 0 && pixel.y < map.height) work(pixel.y);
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

// The sum of absolute differences between two windows of bytes, whose rows are `stride` apart.
template <int Width, int Rows>
LESTEREO_FORMULA int byte_distance(const Byte* first, const Byte* second, int stride) {
#if defined(LESTEREO_ISA) && defined(__SSE2__)
  __m128i sums{};
  repeat<Rows * Width / 16>([&](int i) {
    const auto part = [&](const Byte* window) {
      window += i % Rows * stride + i / Rows * 16;
      return _mm_loadu_si128(reinterpret_cast<const __m128i*>(window));
    };
    sums += _mm_sad_epu8(part(first), part(second));
  });
  return int(sums[0] + sums[1]);
#else
  int total = 0;
#ifndef LESTEREO_ISA
#pragma unroll 1  // unrolled further, the loads would spill registers
#endif
  for (int run = 0; run < Rows * Width / 16; ++run) {
    const int at = run % Rows * stride + run / Rows * 16;
    repeat<16>([&](int i) { total += abs(first[at + i] - second[at + i]); });
  }
  return total;
#endif
}

// For each pixel of a row that `has_value` denies, calls fill(x, before, after) with the nearest
// columns on either side that have one. Where only one side has any, it stands for both.
template <class HasValue, class Fill>
LESTEREO_FORMULA void fill_gaps(int width, HasValue has_value, Fill fill) {
  for (int x = 0; x < width; ++x) {
    const int start = x;
    while (x < width && !has_value(x)) ++x;
    if (start == 0 && x == width) return;
    for (int u = start; u < x; ++u) fill(u, start > 0 ? start - 1 : x, x < width ? x : start - 1);
  }
}

}  // namespace lestereo
