// What all formulas build on. Both backends include this folder: T is a float on the GPU, and a
// float or a vector of them on the CPU. NVRTC has no standard headers, so it must need none.
#ifndef LESTEREO_BASICS_H
#define LESTEREO_BASICS_H

#ifdef __CUDACC__
#define LESTEREO_FUNCTION __device__ __forceinline__
#define LESTEREO_FORMULA __device__ __forceinline__
#else
#include <math.h>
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

// For angles within a turn. The device's library functions keep a stack for huge ones.
LESTEREO_FORMULA float sine(float angle) { return __sinf(angle); }
LESTEREO_FORMULA float cosine(float angle) { return __cosf(angle); }
#else
LESTEREO_FORMULA float sine(float angle) { return sinf(angle); }
LESTEREO_FORMULA float cosine(float angle) { return cosf(angle); }
#endif

template <class T>
LESTEREO_FORMULA T absolute(T value) {
  return fabsf(value);
}
template <class T>
LESTEREO_FORMULA T larger_magnitude(T a, T b) {
  return greater(absolute(a), absolute(b));
}

LESTEREO_FORMULA int clamped(int value, int low, int high) {
  return value < low ? low : value > high ? high : value;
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

#endif
