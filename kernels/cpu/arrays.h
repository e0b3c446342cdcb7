// Checked conversions between NumPy arrays and the kernels' views.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <array>
#include <stdexcept>

#include "views.h"

namespace lestereo::LESTEREO_ISA {

namespace nb = nanobind;

template <class T, int Dimensions>
using Array = nb::ndarray<T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;
using Result = nb::ndarray<nb::numpy, float>;

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

template <class T>
Image<T> image_view(const Array<T, 3>& array, const Rect& image, int min_channels,
                    int max_channels) {
  const int channels = int(array.shape(1));
  require(int(array.shape(0)) == image.y1 + 2 && int(array.shape(2)) >= image.x1 + 2 * kPadding,
          "an array is not padded for this image size");
  require(channels >= min_channels && channels <= max_channels,
          "an array has the wrong number of channels");
  const auto channel_stride = std::ptrdiff_t(array.shape(2)),
             row_stride = channels * channel_stride;
  return {array.data() + row_stride + kPadding, row_stride, channel_stride, channels};
}

inline Rect rect_in(const Rect& image, const std::array<int, 4>& corners) {
  const Rect rect{corners[0], corners[1], corners[2], corners[3]};
  require(rect.width() > 0 && rect.height() > 0 && rect.grown(0, image) == rect,
          "the region is not in the image");
  return rect;
}

inline Result new_array(std::initializer_list<std::size_t> shape) {
  std::size_t size = 1;
  for (const std::size_t length : shape) size *= length;
  float* data = new float[size];
  return Result(data, shape,
                nb::capsule(data, [](void* p) noexcept { delete[] static_cast<float*>(p); }));
}

inline Result to_array(const Patch& patch) {
  const Rect rect = patch.rect;
  Result array = new_array({std::size_t(rect.height()), std::size_t(rect.width())});
  for (int y = rect.y0; y < rect.y1; ++y)
    std::copy_n(patch.at(rect.x0, y), rect.width(),
                array.data() + std::ptrdiff_t(y - rect.y0) * rect.width());
  return array;
}

}  // namespace lestereo::LESTEREO_ISA
