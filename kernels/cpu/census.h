// The rough match's cost: how the windows of two pixels differ in what is darker than their
// centre. The lanes hold disparities.
#pragma once

#include "../formulas/rough_match.h"
#include "simd_pairs.h"
#include "views.h"

namespace lestereo::LESTEREO_LEVEL {

constexpr int kShorts = 2 * kLanes;

LESTEREO_INLINE Shorts load(const int16_t* from) {
  Shorts value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

// In each byte. Only its low four may be set.
LESTEREO_INLINE Words count_bits(Words nibbles) {
#ifdef LESTEREO_X86
  const Ints quad = to_ints(ramp(0)) & 3;
  const Ints table = 0x02010100 + 0x01010101 * ((quad + 1) >> 1);
  return Words(LESTEREO_X86(shuffle_epi8)(Register(table), Register(nibbles)));
#else
  const Words pairs = nibbles - ((nibbles >> 1) & 0x0505);
  return (pairs & 0x0303) + ((pairs >> 2) & 0x0303);
#endif
}

// Plain rows of grey values, and of whether each pixel is there at all.
struct Grey {
  const float* levels;
  const bool* present;
};

// A missing pixel, on either side, counts as a match out of view.
template <int Reach>
class Census {
 public:
  static constexpr int kBits = 4 * Reach * (Reach + 1), kWords = kBits / 8;

  // The costs of one pixel.
  struct Pixel {
    Shorts code[kWords];
    const int16_t *matches, *seen;
    std::ptrdiff_t word_stride;

    // For the v-th vector of disparities.
    LESTEREO_INLINE Shorts costs(int v) const {
      Words counts{};
      for (int word = 0; word < kWords; ++word)
        counts += count_bits(Words(load(matches + word * word_stride + v * kShorts) ^ code[word]));
      const auto distance = Shorts(counts * uint16_t(0x101 * 48 / kBits) >> 8);  // of both bytes
      return load(seen + v * kShorts) != 0 ? distance : Shorts{} + kOutOfView;
    }
  };

  // For `vectors` vectors of disparities from `first` on.
  Census(Grey own, Grey other, int width, int height, int first, int vectors)
      : width_(width),
        height_(height),
        first_(first),
        length_(width + vectors * kShorts),
        own_present_(own.present),
        other_present_(other.present),
        own_(codes(own.levels)),
        other_(codes(other.levels)),
        reversed_(std::size_t(kWords) * length_),
        seen_(2 * length_) {}

  // The other image's row is reversed, so that rising disparities are rising addresses.
  void begin_row(int y) {
    own_row_ = &own_[std::size_t(y) * kWords * width_];
    const int start = width_ - 1 - first_, end = std::min(start + 1, length_);
    own_present_row_ = own_present_ + std::size_t(y) * width_;
    const bool* present = other_present_ + std::size_t(y) * width_;
    for (int i = std::max(-first_, 0); i < end; ++i) seen_[i] = present[start - i];
    for (int word = 0; word < kWords; ++word) {
      const int16_t* row = &other_[(std::size_t(y) * kWords + word) * width_];
      for (int i = std::max(-first_, 0); i < end; ++i)
        reversed_[word * length_ + i] = row[start - i];
    }
  }

  LESTEREO_INLINE Pixel pixel(int x) const {
    const int start = width_ - 1 - x;
    Pixel found{{}, &reversed_[start], &seen_[own_present_row_[x] ? start : length_], length_};
    for (int word = 0; word < kWords; ++word) found.code[word] += own_row_[word * width_ + x];
    return found;
  }

 private:
  // [y][word][x]: a bit for each neighbour that is darker than the pixel, four to a byte.
  std::vector<int16_t> codes(const float* image) const {
    std::vector<int16_t> words(std::size_t(height_) * kWords * width_);
    std::vector<float> row(width_ + 2 * Reach);
    for (int y = 0; y < height_; ++y) {
      const float* centre = image + std::ptrdiff_t(y) * width_;
      int bit = 0;
      for (int dy = -Reach; dy <= Reach; ++dy) {
        copy_padded(image + std::ptrdiff_t(clamped(y + dy, 0, height_ - 1)) * width_, width_, row);
        for (int dx = 0; dx <= 2 * Reach; ++dx) {
          if (dy == 0 && dx == Reach) continue;
          int16_t* word = &words[(std::size_t(y) * kWords + bit / 8) * width_];
          const auto mark = int16_t(1 << (bit % 4 + bit % 8 / 4 * 8));
          ++bit;
          const float* neighbour = &row[dx];
          for (int x = 0, end = width_; x < end; ++x) word[x] |= mark * (neighbour[x] < centre[x]);
        }
      }
    }
    return words;
  }

  int width_, height_, first_, length_;
  const bool *own_present_, *other_present_, *own_present_row_ = nullptr;
  std::vector<int16_t> own_, other_, reversed_;
  std::vector<int16_t> seen_;  // the second half stays zero, for missing pixels
  const int16_t* own_row_ = nullptr;
};

}  // namespace lestereo::LESTEREO_LEVEL
