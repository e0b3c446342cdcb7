// The one vector type, as wide as the instruction set that this build targets.
#pragma once

#include <cstdint>
#include <cstring>
#include <utility>

#include "../common/basics.h"

#if defined(__SSE2__)
#include <immintrin.h>
#endif

#define LESTEREO_INLINE inline __attribute__((always_inline))
#define LESTEREO_INLINE_LAMBDA __attribute__((always_inline))

namespace lestereo::LESTEREO_ISA {

#if defined(__AVX512BW__)
constexpr int kLanes = 16;
#define LESTEREO_X86(name) _mm512_##name
using Register = __m512i;
#elif defined(__AVX2__)
constexpr int kLanes = 8;
#define LESTEREO_X86(name) _mm256_##name
using Register = __m256i;
#else
constexpr int kLanes = 4;
#endif

using Floats = float __attribute__((vector_size(4 * kLanes)));
using Ints = int32_t __attribute__((vector_size(4 * kLanes)));  // also masks: 0 or -1 a lane
using Shorts = int16_t __attribute__((vector_size(4 * kLanes)));
using Words = uint16_t __attribute__((vector_size(4 * kLanes)));

constexpr int whole_vectors(int count) { return (count + kLanes - 1) / kLanes * kLanes; }

LESTEREO_INLINE Floats load(const float* from) {
  using Unaligned = float __attribute__((vector_size(4 * kLanes), aligned(4)));
  return *reinterpret_cast<const Unaligned*>(from);
}
LESTEREO_INLINE Ints load(const int32_t* from) {
  using Unaligned = int32_t __attribute__((vector_size(4 * kLanes), aligned(4)));
  return *reinterpret_cast<const Unaligned*>(from);
}
LESTEREO_INLINE void store(float* to, Floats value) {
  using Unaligned = float __attribute__((vector_size(4 * kLanes), aligned(4)));
  *reinterpret_cast<Unaligned*>(to) = value;
}
LESTEREO_INLINE void store(int32_t* to, Ints value) {
  using Unaligned = int32_t __attribute__((vector_size(4 * kLanes), aligned(4)));
  *reinterpret_cast<Unaligned*>(to) = value;
}

// Hides a pointer's value from the compiler, which would otherwise fold pointers that advance
// together into one index. Each of their loads would then take a further micro-operation.
template <class T>
LESTEREO_INLINE void opaque(T*& pointer) {
  asm("" : "+r"(pointer));
}

// Keeps a value in a register, where the compiler would read its memory again for each use.
template <class Vector>
LESTEREO_INLINE Vector loaded_once(Vector value) {
#if defined(__AVX512BW__)
  asm("" : "+v"(value));
#endif
  return value;
}

LESTEREO_INLINE Floats splat(float value) { return value - Floats{}; }
LESTEREO_INLINE Floats to_floats(Ints value) { return __builtin_convertvector(value, Floats); }
LESTEREO_INLINE Ints to_ints(Floats value) { return __builtin_convertvector(value, Ints); }
LESTEREO_INLINE Floats abs(Floats value) { return Floats(Ints(value) & 0x7fffffff); }

// first, first + 1, ...
LESTEREO_INLINE Floats ramp(int first) {
  static constexpr float kSteps[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return load(kSteps) + float(first);
}

#ifdef LESTEREO_X86
LESTEREO_INLINE Floats min(Floats a, Floats b) { return LESTEREO_X86(min_ps)(a, b); }
LESTEREO_INLINE Floats max(Floats a, Floats b) { return LESTEREO_X86(max_ps)(a, b); }
#else
LESTEREO_INLINE Floats min(Floats a, Floats b) { return a < b ? a : b; }
LESTEREO_INLINE Floats max(Floats a, Floats b) { return a > b ? a : b; }
#endif

// One bit for each lane of the mask.
LESTEREO_INLINE unsigned bits(Ints mask) {
#if defined(__AVX512BW__)
  return _mm512_movepi32_mask(Register(mask));
#elif defined(__AVX2__)
  return unsigned(_mm256_movemask_ps(Floats(mask)));
#elif defined(__SSE2__)
  return unsigned(_mm_movemask_ps(Floats(mask)));
#else
  return unsigned((mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8));
#endif
}

// Leaves the other lanes untouched: they may be another worker's pixels.
LESTEREO_INLINE void store_where(Ints mask, float* to, Floats value) {
#if defined(__AVX512BW__)
  _mm512_mask_storeu_ps(to, __mmask16(bits(mask)), value);
#elif defined(__AVX2__)
  _mm256_maskstore_ps(to, Register(mask), value);
#else
  for (int lane = 0; lane < kLanes; ++lane)
    if (mask[lane]) to[lane] = value[lane];
#endif
}

// Lane i of the result is lane Pattern::source(i) of `a` followed by `b`.
template <class Pattern, int... Lane>
LESTEREO_INLINE Floats shuffle(Floats a, Floats b, std::integer_sequence<int, Lane...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, Pattern::source(Lane)...);
#else
  return __builtin_shuffle(a, b, Ints{Pattern::source(Lane)...});
#endif
}
template <class Pattern>
LESTEREO_INLINE Floats shuffle(Floats a, Floats b) {
  return shuffle<Pattern>(a, b, std::make_integer_sequence<int, kLanes>{});
}

template <int First>
struct Window {
  static constexpr int source(int lane) { return First + lane; }
};

// Moves all lanes `Distance` to the right (left if negative), continuing from `behind`.
template <int Distance>
LESTEREO_INLINE Floats slide(Floats value, Floats behind) {
  if constexpr (Distance > 0) return shuffle<Window<kLanes - Distance>>(behind, value);
  if constexpr (Distance < 0) return shuffle<Window<-Distance>>(value, behind);
  return value;
}

// The same pattern in every four lanes; 4..7 stand for the lanes of `b`.
template <int... Choice>
struct InQuads {
  static constexpr int source(int lane) {
    constexpr int choices[] = {Choice...};
    return lane / 4 * 4 + choices[lane % 4] % 4 + choices[lane % 4] / 4 * kLanes;
  }
};

// Combines all lanes with `operation`.
template <int Distance = kLanes / 2, class Operation>
LESTEREO_INLINE float reduce(Floats value, Operation operation) {
  if constexpr (Distance == 0) {
    return value[0];
  } else {
    const Floats turned = shuffle<Window<Distance>>(value, value);
    return reduce<Distance / 2>(operation(value, turned), operation);
  }
}
LESTEREO_INLINE float sum(Floats value) {
  return reduce(value, [](Floats a, Floats b) { return a + b; });
}
LESTEREO_INLINE float min_lane(Floats value) {
  return reduce(value, [](Floats a, Floats b) { return min(a, b); });
}

// Undoes the order in which `pair_sums` finds its results: a's and b's by turns, two at a time.
struct PairsInOrder {
  static constexpr int source(int lane) {
    return lane % (kLanes / 2) / 2 * 4 + lane / (kLanes / 2) * 2 + lane % 2;
  }
};

// The sums of neighbouring lanes: those of `a`, then those of `b`.
LESTEREO_INLINE Floats pair_sums(Floats a, Floats b) {
  const Floats sums = shuffle<InQuads<0, 2, 4, 6>>(a, b) + shuffle<InQuads<1, 3, 5, 7>>(a, b);
  return shuffle<PairsInOrder>(sums, sums);
}

// Transposes the 4 x 4 matrix that each quad of lanes forms across four vectors.
LESTEREO_INLINE void transpose_within_quads(Floats* rows) {
  const Floats low01 = shuffle<InQuads<0, 4, 1, 5>>(rows[0], rows[1]);
  const Floats low23 = shuffle<InQuads<0, 4, 1, 5>>(rows[2], rows[3]);
  const Floats high01 = shuffle<InQuads<2, 6, 3, 7>>(rows[0], rows[1]);
  const Floats high23 = shuffle<InQuads<2, 6, 3, 7>>(rows[2], rows[3]);
  rows[0] = shuffle<InQuads<0, 1, 4, 5>>(low01, low23);
  rows[1] = shuffle<InQuads<2, 3, 6, 7>>(low01, low23);
  rows[2] = shuffle<InQuads<0, 1, 4, 5>>(high01, high23);
  rows[3] = shuffle<InQuads<2, 3, 6, 7>>(high01, high23);
}

// The first or the second half of `a`, then that of `b`.
template <int Which>
struct Halves {
  static constexpr int source(int lane) {
    return lane / (kLanes / 2) * kLanes + Which * kLanes / 2 + lane % (kLanes / 2);
  }
};

// Every second quad of `a` and `b`, from quad `First` on.
template <int First>
struct AlternateQuads {
  static constexpr int source(int lane) { return (lane / 4 * 2 + First) * 4 + lane % 4; }
};

// One quad of each of kLanes / 4 vectors. Quads in the same half share most of their work.
LESTEREO_INLINE Floats quad_of_each(const Floats* rows, int which) {
  if constexpr (kLanes == 4) return rows[0];
  const auto halves = [&](int first) {
    return which < kLanes / 8 ? shuffle<Halves<0>>(rows[first], rows[first + 1])
                              : shuffle<Halves<1>>(rows[first], rows[first + 1]);
  };
  if constexpr (kLanes == 8) return halves(0);
  return which % 2 ? shuffle<AlternateQuads<1>>(halves(0), halves(2))
                   : shuffle<AlternateQuads<0>>(halves(0), halves(2));
}

// e^-x for x >= 0, to six digits.
LESTEREO_INLINE Floats decay(Floats x) {
  const Floats power = min(x, splat(40)) * 1.44269504f;
  const Ints whole = to_ints(power + 0.5f);
  return small_exponential((to_floats(whole) - power) * 0.69314718f) * Floats((127 - whole) << 23);
}

}  // namespace lestereo::LESTEREO_ISA

// What common/ needs of a vector.
namespace lestereo {

using Vector = LESTEREO_ISA::Floats;

template <>
LESTEREO_INLINE Vector lesser(Vector a, Vector b) {
  return LESTEREO_ISA::min(a, b);
}
template <>
LESTEREO_INLINE Vector greater(Vector a, Vector b) {
  return LESTEREO_ISA::max(a, b);
}
template <>
LESTEREO_INLINE Vector absolute(Vector value) {
  return LESTEREO_ISA::abs(value);
}
#if defined(__AVX512BW__)
template <>
LESTEREO_INLINE Vector larger_magnitude(Vector a, Vector b) {
  return _mm512_range_ps(a, b, 0b1011);
}
#endif

}  // namespace lestereo
