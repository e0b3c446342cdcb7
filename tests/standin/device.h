// Lets g++ build an unmodified .cu file: the parts of CUDA C++ that our kernels use.
#pragma once

#include <cmath>
#include <cstdint>

#include "scheduler.h"

#define __global__
#define __device__
#define __launch_bounds__(...)

// Our one `extern __shared__ float4 block_memory[]` becomes a pointer to the running block's own.
#define __shared__
#define block_memory (*standin_block_memory)

struct alignas(8) int2 {
  int x, y;
};

using std::max;
using std::min;

namespace standin {

inline bool barrier(int line, bool vote) {
  pause(State::kAtBarrier, line, vote);
  return block->any;
}

inline void exchange(int line, unsigned mask, unsigned value) {
  if (mask != 0xffffffffu) std::abort();  // only whole warps are modelled
  pause(State::kAtExchange, line, value);
}

template <class T>
T shuffle_xor(int line, unsigned mask, T value, int distance) {
  static_assert(sizeof value == sizeof(unsigned));
  unsigned bits;
  std::memcpy(&bits, &value, sizeof bits);
  exchange(line, mask, bits);
  std::memcpy(&value, &exchanged[(threadIdx.x % kWarp) ^ distance], sizeof value);
  return value;
}

inline unsigned ballot(int line, unsigned mask, bool vote) {
  exchange(line, mask, vote);
  unsigned lanes = 0;
  for (int lane = 0; lane < kWarp; ++lane) lanes |= exchanged[lane] << lane;
  return lanes;
}

}  // namespace standin

#define __syncthreads() standin::barrier(__LINE__, false)
#define __syncthreads_or(vote) standin::barrier(__LINE__, vote)
#define __syncwarp() standin::exchange(__LINE__, 0xffffffffu, 0)
#define __shfl_xor_sync(...) standin::shuffle_xor(__LINE__, __VA_ARGS__)
#define __ballot_sync(...) standin::ballot(__LINE__, __VA_ARGS__)

// Fibers take turns, so any operation is atomic.
template <class T>
T atomicAdd(T* address, T value) {
  return std::exchange(*address, *address + value);
}
inline unsigned atomicAnd(unsigned* address, unsigned value) {
  return std::exchange(*address, *address & value);
}
inline unsigned atomicOr(unsigned* address, unsigned value) {
  return std::exchange(*address, *address | value);
}
inline int atomicCAS(int* address, int expected, int value) {
  return *address == expected ? std::exchange(*address, value) : *address;
}

template <class T>
T __ldg(const T* address) {
  return *address;
}
inline float __fdividef(float a, float b) { return a / b; }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline unsigned __funnelshift_l(unsigned low, unsigned high, unsigned shift) {
  return (std::uint64_t(high) << 32 | low) << shift % 32 >> 32;
}
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
  return (std::uint64_t(high) << 32 | low) >> shift % 32;
}
inline unsigned __usad(unsigned a, unsigned b, unsigned sum) { return sum + max(a, b) - min(a, b); }
inline unsigned __dp2a_lo(unsigned halves, unsigned bytes, unsigned sum) {
  return sum + (halves & 0xffff) * (bytes & 0xff) + (halves >> 16) * (bytes >> 8 & 0xff);
}
inline unsigned __vsadu4(unsigned a, unsigned b) {
  unsigned total = 0;
  for (int i = 0; i < 32; i += 8) total += std::abs(int(a >> i & 0xff) - int(b >> i & 0xff));
  return total;
}
inline unsigned __byte_perm(unsigned low, unsigned high, unsigned choice) {
  unsigned bytes = 0;
  for (int i = 0; i < 4; ++i)
    bytes |= ((std::uint64_t(high) << 32 | low) >> 8 * (choice >> 4 * i & 7) & 0xff) << 8 * i;
  return bytes;
}
#define __expf expf
#define rsqrtf(value) (1 / sqrtf(value))
#define __popcll __builtin_popcountll
#define __popc __builtin_popcount
#define __clz __builtin_clz

#define STANDIN_ENTRY(name)                                                                 \
  extern "C" bool standin_##name(void** values, const unsigned* grid, unsigned threads,     \
                                 unsigned shared_bytes, int order) {                        \
    return standin::launch([](void** v) { standin::call(name, v); }, values, grid, threads, \
                           shared_bytes, order);                                            \
  }
