// How the threads of a block, and the lanes of a warp, share out work.
#pragma once

#include "../common/basics.h"

// All shared memory is dynamic: each kernel lays out its own, and the host gives the size.
extern __shared__ float4 block_memory[];

namespace lestereo {

[[maybe_unused]] constexpr int kWarp = 32;
[[maybe_unused]] constexpr unsigned kAllLanes = 0xffffffffu;

// A cell's points and its graph lie behind this many bytes, which expand_cells.cu keeps for itself.
[[maybe_unused]] constexpr int kContextBytes = 256;

template <class T>
LESTEREO_FORMULA T* shared_memory() {
  return reinterpret_cast<T*>(block_memory);
}

// Addressing by bytes keeps the arithmetic in 32 bits.
template <class T>
LESTEREO_FORMULA T& shared_at(unsigned byte) {
  return *reinterpret_cast<T*>(shared_memory<char>() + byte);
}

// Calls work(x, y) for every `step`-th point of a rectangle, row by row, from point `first` on.
template <class Work>
LESTEREO_FORMULA void for_each_point(int width, int height, int first, int step, Work work) {
  const int down = step / width, across = step - down * width;
  int y = first / width, x = first - y * width;
  while (y < height) {
    work(x, y);
    x += across, y += down;
    if (x >= width) x -= width, ++y;
  }
}

// Shares out a rectangle's points among the block's threads, so that a warp reads whole lines.
template <class Work>
LESTEREO_FORMULA void for_each_point(int width, int height, Work work) {
  for_each_point(width, height, threadIdx.x, blockDim.x, work);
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
