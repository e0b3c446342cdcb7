// Images, and the kernels that give each pixel a thread. A block takes 32 x 4 pixels.
//
// Such a kernel lists its results last, as maps that are not const. The launcher makes those that
// the caller leaves out.
#ifndef LESTEREO_MAP_CUH
#define LESTEREO_MAP_CUH

#include "block.cuh"

#define PIXEL_KERNEL extern "C" __global__ void __launch_bounds__(128, 4)

namespace lestereo {

using Byte = unsigned char;

[[maybe_unused]] constexpr float kDepthStep = 1.5f;  // as in lestereo_gpu/model/planes.py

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
    return {fminf(fmaxf(r, 0), 255), fminf(fmaxf(g, 0), 255), fminf(fmaxf(b, 0), 255)};
  }
};

LESTEREO_FORMULA Colour operator+(const Colour& p, const Colour& q) {
  return {p.r + q.r, p.g + q.g, p.b + q.b};
}
LESTEREO_FORMULA Colour operator*(float scale, const Colour& p) {
  return {scale * p.r, scale * p.g, scale * p.b};
}

LESTEREO_FORMULA float unknown() { return __int_as_float(0x7fc00000); }
LESTEREO_FORMULA float infinity() { return __int_as_float(0x7f800000); }

// About the first and the last of `size` places, as OpenCV's filters do.
LESTEREO_FORMULA int mirrored(int at, int size) {
  if (size == 1) return 0;
  while (unsigned(at) >= unsigned(size)) at = at < 0 ? -at : 2 * size - 2 - at;
  return at;
}

template <class T>
struct Map {
  T* data;  // null where an optional one is left out
  int width, height;

  LESTEREO_FORMULA explicit operator bool() const { return data; }
  LESTEREO_FORMULA bool holds(int x, int y) const {
    return unsigned(x) < unsigned(width) && unsigned(y) < unsigned(height);
  }
  LESTEREO_FORMULA T& operator()(int x, int y) const { return data[y * width + x]; }
  LESTEREO_FORMULA T& nearest(int x, int y) const {
    return (*this)(clamped(x, 0, width - 1), clamped(y, 0, height - 1));
  }
  // At the place of pixel (x, y) of a map of another size.
  template <class Other>
  LESTEREO_FORMULA T& under(const Other& other, int x, int y) const {
    return (*this)((2u * x + 1) * width / (2u * other.width),
                   (2u * y + 1) * height / (2u * other.height));
  }
};

LESTEREO_FORMULA bool is_present(const Map<const bool>& mask, int x, int y) {
  return !mask || mask(x, y);
}

LESTEREO_FORMULA int2 own_pixel() {
  return {int(blockIdx.x * kWarp + threadIdx.x % kWarp), int(blockIdx.y * 4 + threadIdx.x / kWarp)};
}

template <class T, class Work>
LESTEREO_FORMULA void at_own_pixel(const Map<T>& map, Work work) {
  if (const int2 pixel = own_pixel(); map.holds(pixel.x, pixel.y)) work(pixel.x, pixel.y);
}

// Writes value(x, y) to the thread's pixel.
template <class T, class Value>
LESTEREO_FORMULA void draw(const Map<T>& map, Value value) {
  at_own_pixel(map, [&](int x, int y) { map(x, y) = value(x, y); });
}

// The mean of value(u, v) over the part of `large` that pixel (x, y) of `small` covers.
template <class Large, class Small, class Value>
LESTEREO_FORMULA float area_mean(const Large& large, const Small& small, int x, int y,
                                 Value value) {
  // In units that both sizes divide, so that the overlaps are exact.
  const int left = x * large.width, right = left + large.width;
  const int top = y * large.height, bottom = top + large.height;
  // About the first value, so that a flat area stays flat to the last bit.
  const float first = value(left / small.width, top / small.height);
  float total = 0;
  for (int v = top / small.height; v * small.height < bottom; ++v) {
    const float down = float(min(bottom, (v + 1) * small.height) - max(top, v * small.height));
    for (int u = left / small.width; u * small.width < right; ++u) {
      const float across = float(min(right, (u + 1) * small.width) - max(left, u * small.width));
      total += (across / large.width) * (down / large.height) * (value(u, v) - first);
    }
  }
  return first + total;
}

// The lowest and the highest value(u, v) within `reach` of a pixel.
template <class T, class Value>
LESTEREO_FORMULA Floats<2> ends_around(const Map<T>& map, int x, int y, int reach, Value value) {
  float low = infinity(), high = -infinity();
  for (int v = max(y - reach, 0); v <= min(y + reach, map.height - 1); ++v)
    for (int u = max(x - reach, 0); u <= min(x + reach, map.width - 1); ++u)
      low = fminf(low, value(u, v)), high = fmaxf(high, value(u, v));
  return {low, high};
}

template <int Reach>
LESTEREO_FORMULA float median_around(const Map<const float>& map, int x, int y) {
  constexpr int kSide = 2 * Reach + 1, kCount = kSide * kSide;
  float values[kCount], median = infinity();
#pragma unroll
  for (int i = 0; i < kCount; ++i)
    values[i] = map.nearest(x + i % kSide - Reach, y + i / kSide - Reach);
#pragma unroll
  for (int i = 0; i < kCount; ++i) {
    int rank = 0;
#pragma unroll
    for (int j = 0; j < kCount; ++j) rank += values[j] <= values[i];
    if (rank > kCount / 2) median = fminf(median, values[i]);
  }
  return median;
}

// Central differences.
LESTEREO_FORMULA Floats<2> gradient(const Map<const float>& map, int x, int y) {
  return {(map.nearest(x + 1, y) - map.nearest(x - 1, y)) / 2,
          (map.nearest(x, y + 1) - map.nearest(x, y - 1)) / 2};
}

// A straight walk over an image, in one of eight directions. Walks that slant leave at one side and
// come in again at the other, so that a direction's walks are equally long and meet each pixel
// once.
struct Walk {
  int x, y, dx, dy, length, width;

  // There is one for each row or column. `length` is 0 for a number beyond those.
  LESTEREO_FORMULA Walk(int number, int direction, int columns, int rows)
      : dx(step_x(direction)), dy(step_y(direction)), width(columns) {
    x = dy ? number : dx > 0 ? 0 : columns - 1;
    y = !dy ? number : dy > 0 ? 0 : rows - 1;
    length = number >= (dy ? columns : rows) ? 0 : dy ? rows : columns;
  }

  // False where it starts afresh at the other side.
  LESTEREO_FORMULA bool advance() {
    x += dx, y += dy;
    if (unsigned(x) < unsigned(width)) return true;
    x -= dx * width;
    return false;
  }
};

}  // namespace lestereo

#endif
