// How the threads of a block, and the lanes of a warp, share out work.
#pragma once

#include "../common/basics.h"

// All shared memory is dynamic: each kernel lays out its own, and the host gives the size.
extern __shared__ float4 block_memory[];

namespace lestereo {

[[maybe_unused]] constexpr int kWarp = 32;
[[maybe_unused]] constexpr unsigned kAllLanes = 0xffffffffu;

template <class T>
LESTEREO_FORMULA T* shared_memory() {
  return reinterpret_cast<T*>(block_memory);
}

// Calls work(x, y) for each point of a rectangle, in rows, so that a warp reads whole lines.
template <class Work>
LESTEREO_FORMULA void for_each_point(int width, int height, Work work) {
  const int down = blockDim.x / width, across = blockDim.x - down * width;
  int y = threadIdx.x / width, x = threadIdx.x - y * width;
  while (y < height) {
    work(x, y);
    x += across, y += down;
    if (x >= width) x -= width, ++y;
  }
}

// The minimum within each run of this many lanes.
template <int Lanes = kWarp, class T>
LESTEREO_FORMULA T warp_min(T value) {
#pragma unroll
  for (int distance = Lanes / 2; distance > 0; distance /= 2)
    value = lesser(value, __shfl_xor_sync(kAllLanes, value, distance));
  return value;
}

// Every lane gets the same bits.
template <class T>
LESTEREO_FORMULA T warp_sum(T value) {
#pragma unroll
  for (int distance = kWarp / 2; distance > 0; distance /= 2)
    value += __shfl_xor_sync(kAllLanes, value, distance);
  return value;
}

}  // namespace lestereo
