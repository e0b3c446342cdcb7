// What all shared headers build on. T is a float on the GPU, and a float or a vector of them on the
// CPU. NVRTC has no standard headers, so this folder must need none.
#pragma once

#ifdef __CUDACC__
#define LESTEREO_FUNCTION __device__ __forceinline__
#define LESTEREO_FORMULA __device__ __forceinline__
#else
#include <math.h>
#include <stdlib.h>
#define LESTEREO_FUNCTION inline
#define LESTEREO_FORMULA inline __attribute__((always_inline))
#endif

namespace lestereo {

// kernels/cpu/simd.h gives these four their instructions for vectors.
template <class T>
LESTEREO_FORMULA T lesser(T a, T b) {
  return b < a ? b : a;
}
template <class T>
LESTEREO_FORMULA T greater(T a, T b) {
  return a < b ? b : a;
}

#ifdef __CUDACC__
// One instruction each, where a comparison and a choice would be two.
LESTEREO_FORMULA float lesser(float a, float b) { return fminf(a, b); }
LESTEREO_FORMULA float greater(float a, float b) { return fmaxf(a, b); }

// These need angles within a turn. The library's functions would keep a stack for huge ones.
LESTEREO_FORMULA float sine(float angle) { return __sinf(angle); }
LESTEREO_FORMULA float cosine(float angle) { return __cosf(angle); }

LESTEREO_FORMULA float float_from_bits(int bits) { return __int_as_float(bits); }
LESTEREO_FORMULA float decay(float x) { return __expf(-x); }
#else
LESTEREO_FORMULA float sine(float angle) { return sinf(angle); }
LESTEREO_FORMULA float cosine(float angle) { return cosf(angle); }

LESTEREO_FORMULA float float_from_bits(int bits) { return __builtin_bit_cast(float, bits); }

// e^t for t within half of log(2), to six digits.
template <class T>
LESTEREO_FORMULA T small_exponential(T t) {
  return 1 + t * (1 + t * (0.5f + t * (1 / 6.f + t * (1 / 24.f + t * (1 / 120.f)))));
}

// e^-x for x >= 0. Unlike expf, the compiler can vectorise it.
LESTEREO_FORMULA float decay(float x) {
  const float power = lesser(x, 40.f) * 1.44269504f;
  const int whole = int(power + 0.5f);
  return small_exponential((whole - power) * 0.69314718f) * float_from_bits((127 - whole) << 23);
}
#endif

template <class T>
LESTEREO_FORMULA T absolute(T value) {
  return fabsf(value);
}
template <class T>
LESTEREO_FORMULA T larger_magnitude(T a, T b) {
  return greater(absolute(a), absolute(b));
}

template <class T>
LESTEREO_FORMULA T clamped(T value, T low, T high) {
  return lesser(greater(value, low), high);
}

// The offset of neighbour k. The first four are the 4-neighbourhood, and k ^ 1 is opposite to k.
LESTEREO_FORMULA constexpr int step_x(int k) {
  return (0b10'00'00'10'01'01'00'10 >> 2 * k & 3) - 1;
}
LESTEREO_FORMULA constexpr int step_y(int k) {
  return (0b00'10'00'10'00'10'01'01 >> 2 * k & 3) - 1;
}

struct Rect {
  int x0, y0, x1, y1;  // x1 and y1 are one past the end

  LESTEREO_FUNCTION int width() const { return x1 - x0; }
  LESTEREO_FUNCTION int height() const { return y1 - y0; }
  LESTEREO_FUNCTION bool operator==(const Rect& r) const {
    return x0 == r.x0 && y0 == r.y0 && x1 == r.x1 && y1 == r.y1;
  }
  LESTEREO_FUNCTION Rect grown(int margin, const Rect& limit) const {
    return {greater(x0 - margin, limit.x0), greater(y0 - margin, limit.y0),
            lesser(x1 + margin, limit.x1), lesser(y1 + margin, limit.y1)};
  }
};

// A label: disparity = a * x + b * y + c.
struct Plane {
  float a, b, c;

  LESTEREO_FUNCTION float at(float x, float y) const { return a * x + b * y + c; }
  LESTEREO_FUNCTION bool operator==(const Plane& p) const {
    return a == p.a && b == p.b && c == p.c;
  }
};

}  // namespace lestereo
