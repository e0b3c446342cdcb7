// Arithmetic on lanes that hold two 16-bit features each.
#pragma once

#include "simd.h"

namespace lestereo::LESTEREO_ISA {

LESTEREO_INLINE Ints low_halves(Ints pairs) { return ((pairs & 0xffff) ^ 0x8000) - 0x8000; }

// value * fraction / 2^15, rounded.
LESTEREO_INLINE Shorts scaled(Shorts value, Shorts fraction) {
#ifdef LESTEREO_X86
  return Shorts(LESTEREO_X86(mulhrs_epi16)(Register(value), Register(fraction)));
#elif defined(__SSE2__)
  const Words high = Words(_mm_mulhi_epi16(__m128i(value), __m128i(fraction)));
  const Words low = Words(value) * Words(fraction);
  return Shorts(high + high + (((low >> 14) + 1) >> 1));
#else
  using Wide = int32_t __attribute__((vector_size(8 * kLanes)));
  const Wide product =
      __builtin_convertvector(value, Wide) * __builtin_convertvector(fraction, Wide);
  return __builtin_convertvector((product + 0x4000) >> 15, Shorts);
#endif
}

LESTEREO_INLINE Words magnitude(Shorts value) { return Words(value < 0 ? -value : value); }

LESTEREO_INLINE Words add_saturated(Words a, Words b) {
#ifdef LESTEREO_X86
  return Words(LESTEREO_X86(adds_epu16)(Register(a), Register(b)));
#else
  return (a + b) | Words(a + b < a);
#endif
}

LESTEREO_INLINE Words min(Words a, Words b) { return a < b ? a : b; }

// The smallest of lanes that are not negative.
LESTEREO_INLINE int16_t min_lane(Shorts value) {
#ifdef LESTEREO_X86
  const auto fold = [&](auto half) {
    const auto turned = Shorts(shuffle<Window<half>>(Floats(value), Floats(value)));
    value = turned < value ? turned : value;
  };
  if constexpr (kLanes == 16) fold(std::integral_constant<int, 8>{});
  fold(std::integral_constant<int, 4>{});
  __m128i first;
  std::memcpy(&first, &value, sizeof first);
  return int16_t(_mm_cvtsi128_si32(_mm_minpos_epu16(first)));
#else
  const Ints halves = Ints(min(Words(value), Words(Ints(value) >> 16))) & 0xffff;
  return int16_t(min_lane(to_floats(halves)));
#endif
}

// low * low + high * high in each lane.
LESTEREO_INLINE Ints dot_pairs(Ints a, Ints b) {
#ifdef LESTEREO_X86
  return Ints(LESTEREO_X86(madd_epi16)(Register(a), Register(b)));
#elif defined(__SSE2__)
  return Ints(_mm_madd_epi16(__m128i(a), __m128i(b)));
#else
  return low_halves(a) * low_halves(b) + (a >> 16) * (b >> 16);
#endif
}

// The fraction of a 16.16 number, as 15 bits in both halves of its lane.
LESTEREO_INLINE Shorts fraction_pairs(Ints position) {
#ifdef LESTEREO_X86
  const Ints low_twice = (to_ints(ramp(0)) & 3) * 0x04040404 + 0x01000100;
  return Shorts(Words(LESTEREO_X86(shuffle_epi8)(Register(position), Register(low_twice))) >> 1);
#else
  const Ints fraction = (position & 0xffff) >> 1;
  return Shorts(fraction | fraction << 16);
#endif
}

// from[index] and from[index + 1].
struct Adjacent {
  Ints before, after;
};

// Reads lane by lane, so it takes any indices.
LESTEREO_INLINE Adjacent gather(const int32_t* from, Ints index) {
  Adjacent found{};
  for (int lane = 0; lane < kLanes; ++lane)
    found.before[lane] = from[index[lane]], found.after[lane] = from[index[lane] + 1];
  return found;
}

// The quickest read: each index is the lane's own number, or one more where `further` is set.
LESTEREO_INLINE Adjacent in_step(const int32_t* from, Ints further) {
  const Ints middle = load(from + 1);
  return {further ? middle : load(from), further ? load(from + 2) : middle};
}

#if defined(__AVX512BW__)
// Reads as if the vector at `high` followed the one at `low`.
LESTEREO_INLINE Adjacent pick(const int32_t* low, const int32_t* high, Ints index) {
  const auto first = Register(loaded_once(load(low))), second = Register(loaded_once(load(high)));
  return {Ints(_mm512_permutex2var_epi32(first, Register(index), second)),
          Ints(_mm512_permutex2var_epi32(first, Register(index + 1), second))};
}

// Half a vector from each place.
LESTEREO_INLINE Ints load_halves(const int32_t* low, const int32_t* high) {
  const auto half = [](const int32_t* from) {
    return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
  };
  return Ints(_mm512_inserti64x4(_mm512_castsi256_si512(half(low)), half(high), 1));
}
#endif

// Reads by a permutation, which needs indices below 2 * kLanes - 1.
LESTEREO_INLINE Adjacent pick(const int32_t* from, Ints index) {
#if defined(__AVX512BW__)
  return pick(from, from + kLanes, index);
#elif defined(__AVX2__)
  const auto one = [&](const int32_t* first) {
    return Ints(
        _mm256_blendv_ps(_mm256_permutevar8x32_ps(Floats(load(first)), Register(index)),
                         _mm256_permutevar8x32_ps(Floats(load(first + kLanes)), Register(index)),
                         Floats(index << 28)));
  };
  return {one(from), one(from + 1)};
#else
  return gather(from, index);
#endif
}

}  // namespace lestereo::LESTEREO_ISA
