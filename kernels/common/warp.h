// Kernels with few pixels and a long loop for each. On the GPU, a WARP_KERNEL gives each pixel to
// a whole warp, whose lanes share out the loop. On the CPU there is one lane.
#pragma once

#include "map.h"

#ifndef LESTEREO_ISA
#include "../device/block.cuh"
#endif

namespace lestereo {

// set_pixels_by_warp(map, value) is set_pixels for such a kernel. All lanes must agree on the
// value.
//
// share_out(count, work) calls work(i) for this lane's part of the numbers from 0 to count - 1.
#ifdef LESTEREO_ISA
template <class T, class Value>
LESTEREO_FORMULA void set_pixels_by_warp(const Map<T>& map, Value value) {
  set_pixels(map, value);
}

template <class Work>
LESTEREO_FORMULA void share_out(int count, Work work) {
  for (int i = 0; i < count; ++i) work(i);
}

LESTEREO_FORMULA float warp_sum(float value) { return value; }
LESTEREO_FORMULA int warp_min(int value) { return value; }
#else
template <class T, class Value>
LESTEREO_FORMULA void set_pixels_by_warp(const Map<T>& map, Value value) {
  const int x = blockIdx.x, y = own_pixel().y;
  if (y >= map.height) return;
  const T found = value(x, y);
  if (threadIdx.x % kWarp == 0) map(x, y) = found;
}

template <class Work>
LESTEREO_FORMULA void share_out(int count, Work work) {
  for (int i = threadIdx.x % kWarp; i < count; i += kWarp) work(i);
}
#endif

}  // namespace lestereo
