// The sum of absolute differences between windows of an image of bytes.
#pragma once

#include "map.h"

namespace lestereo {

// A window whose rows are `stride` bytes apart. Its width is a multiple of 16.
template <int Width, int Rows>
class ByteWindow {
#ifdef LESTEREO_ISA
 public:
  LESTEREO_FORMULA ByteWindow(const Byte* corner, int stride) : corner_(corner), stride_(stride) {}

  LESTEREO_FORMULA int distance(const Byte* other) const {
#ifdef __SSE2__
    __m128i sums{};
    repeat<Rows * Width / 16>([&](int i) {
      const auto part = [&](const Byte* window) {
        window += i % Rows * stride_ + i / Rows * 16;
        return _mm_loadu_si128(reinterpret_cast<const __m128i*>(window));
      };
      sums += _mm_sad_epu8(part(corner_), part(other));
    });
    return int(sums[0] + sums[1]);
#else
    int total = 0;
    for (int at = 0; at < Rows * stride_; at += stride_)
      repeat<Width>([&](int i) { total += abs(corner_[at + i] - other[at + i]); });
    return total;
#endif
  }

 private:
  const Byte* corner_;
#else
 public:
  LESTEREO_FORMULA ByteWindow(const Byte* corner, int stride) : stride_(stride) {
    repeat<Rows>([&](int row) { read_row(corner + row * stride, rows_[row]); });
  }

  LESTEREO_FORMULA int distance(const Byte* other) const {
    int total = 0;
    repeat<Rows>([&](int row) {
      unsigned words[kWords];
      read_row(other + row * stride_, words);
      repeat<kWords>([&](int i) { total += __vsadu4(rows_[row][i], words[i]); });
    });
    return total;
  }

 private:
  static constexpr int kWords = Width / 4;

  // A row starts at any address, so it is read as the aligned words that hold it.
  static LESTEREO_FORMULA void read_row(const Byte* bytes, unsigned (&words)[kWords]) {
    const unsigned skipped = reinterpret_cast<unsigned long long>(bytes) & 3;
    const unsigned* const aligned = reinterpret_cast<const unsigned*>(bytes - skipped);
    unsigned read[kWords + 1];
    repeat<kWords>([&](int i) { read[i] = __ldg(aligned + i); });
    read[kWords] = __ldg(aligned + (skipped ? kWords : 0));
    repeat<kWords>([&](int i) { words[i] = __funnelshift_r(read[i], read[i + 1], 8 * skipped); });
  }

  unsigned rows_[Rows][kWords];
#endif
  int stride_;
};

}  // namespace lestereo
