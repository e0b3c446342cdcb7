// From the user's pixels to the images that the stages take: reading, scaling, inpainting and
// resampling.
#include "../common/map.h"

using namespace lestereo;

// A 16-bit float. Its smallest values are built from whole numbers, since the GPU would flush them
// to zero on their way through a denormal 32-bit float.
struct Half {
  unsigned short bits;

  LESTEREO_FORMULA operator float() const {
    const int exponent = bits >> 10 & 31, mantissa = bits & 1023;
    if (exponent == 31) return unknown();
    const float size =
        exponent ? float_from_bits((exponent + 112) << 23 | mantissa << 13) : mantissa * 0x1p-24f;
    return bits >> 15 ? -size : size;
  }
};

// An array of any number type and strides, which are in bytes.
struct Raster {
  const char* data;
  long long strides[3];
  double nodata[2];  // the file's and the user's; NaN for none
  int bands;
  int kind, bytes;  // as NumPy names the type

  // Calls work(T{}) with the array's own number type. A pixel loop inside it then has no branch.
  template <class Work>
  LESTEREO_FORMULA void with_type(Work work) const {
    if (kind == 'f') return bytes == 8 ? work(double{}) : bytes == 4 ? work(float{}) : work(Half{});
    if (bytes == 8) return kind == 'i' ? work(0ll) : work(0ull);
    if (bytes == 4) return kind == 'i' ? work(0) : work(0u);
    if (bytes == 2) return kind == 'i' ? work(short{}) : work((unsigned short)0);
    kind == 'i' ? work((signed char)0) : work(Byte{});
  }

  template <class T>
  LESTEREO_FORMULA T at(int x, int y, int band) const {
    return *reinterpret_cast<const T*>(data + y * strides[0] + x * strides[1] + band * strides[2]);
  }

  template <class T>
  LESTEREO_FORMULA bool has_data(int x, int y) const {
    bool found = true;
    if (kind == 'f')
      for (int band = 0; band < bands; ++band) found &= fabsf(float(at<T>(x, y, band))) < 1e30f;
    repeat<2>([&](int i) {
      const double value = nodata[i];
      if (value != value) return;
      int equal = 0;
      for (int band = 0; band < bands; ++band) equal += double(at<T>(x, y, band)) == value;
      // A saturated colour has these values in some bands, and is no gap.
      found &= value == 0 || (kind == 'u' && bytes == 1) ? equal < bands : equal == 0;
    });
    return found;
  }

  // Any number of bands but three is averaged to grey.
  template <class T>
  LESTEREO_FORMULA Colour colour(int x, int y) const {
    if (bands == 3) return {float(at<T>(x, y, 0)), float(at<T>(x, y, 1)), float(at<T>(x, y, 2))};
    float total = 0;
    for (int band = 0; band < bands; ++band) total += float(at<T>(x, y, band));
    return {total / bands, total / bands, total / bands};
  }
};

struct Pixel {
  Byte r, g, b;
};

enum Seen { kMissing, kPresent, kColour };

// A colour times its weight, and that weight.
struct Weighted {
  Colour sum;
  float weight;
};

// The weights of the four pixels around a fraction, as in OpenCV's bicubic interpolation.
LESTEREO_FORMULA Floats<4> cubic_weights(float t) {
  constexpr float kA = -0.75f;
  const auto inner = [](float s) { return ((kA + 2) * s - (kA + 3)) * s * s + 1; };
  return {kA * t * (1 - t) * (1 - t), inner(t), inner(1 - t), kA * t * t * (1 - t)};
}

// Several threads may set one flag. Reading it first keeps its cache line shared.
LESTEREO_FORMULA void set_flag(volatile int* flag, bool is_wanted) {
  if (is_wanted && !*flag) *flag = 1;
}

// `mask` may be of a smaller size. `seen` gets a 1 for each kind of pixel that occurs.
PIXEL_KERNEL(read_pixels, Raster raster, Map<const bool> mask, int* seen, Map<Colour> values,
             Map<bool> present) {
  bool any_missing = false, any_present = false, any_colour = false;
  const auto read = [&](auto type, auto is_there) {
    for_each_pixel(values, [&](int x, int y) {
      const bool there = is_there(x, y);
      Colour colour = there ? raster.colour<decltype(type)>(x, y) : Colour{};
      values(x, y) = colour, present(x, y) = there;
      any_missing |= !there, any_present |= there;
      any_colour |= (colour.r != colour.g) | (colour.r != colour.b);
    });
  };
  if (!mask && raster.bytes == 1 && raster.kind == 'u' && raster.nodata[0] != raster.nodata[0]) {
    read(Byte{}, [](int, int) { return true; });  // the usual photo needs no test at each pixel
  } else {
    raster.with_type([&](auto type) {
      read(type, [&](int x, int y) {
        return (!mask || mask.under(values, x, y)) && raster.has_data<decltype(type)>(x, y);
      });
    });
  }
  set_flag(seen + kMissing, any_missing), set_flag(seen + kPresent, any_present);
  set_flag(seen + kColour, any_colour);
}

// In place: `black` becomes 0, and `step` more than that becomes 1. If the other view is grey, this
// one is made grey too.
PIXEL_KERNEL(scale_colours, float black, float step, const int* other_seen, Map<Colour> colours) {
  const bool is_other_grey = !other_seen[kColour];
  set_pixels(colours, [&](int x, int y) {
    auto [r, g, b] = colours(x, y);
    Colour scaled = Colour{(r - black) / step, (g - black) / step, (b - black) / step}.clipped();
    const float grey = scaled.grey();
    const bool is_mixed = is_other_grey & ((r != g) | (r != b));
    return Colour{is_mixed ? grey : scaled.r, is_mixed ? grey : scaled.g,
                  is_mixed ? grey : scaled.b};
  });
}

PIXEL_KERNEL(to_grey, Map<const Colour> colours, Map<float> grey) {
  set_pixels(grey, [&](int x, int y) { return colours(x, y).grey(); });
}

PIXEL_KERNEL(mask_to_floats, Map<const bool> mask, Map<float> values) {
  set_pixels(values, [&](int x, int y) { return float(mask(x, y)); });
}

PIXEL_KERNEL(threshold, Map<const float> values, float minimum, Map<bool> mask) {
  set_pixels(mask, [&](int x, int y) { return values(x, y) > minimum; });
}

// Missing pixels are black.
PIXEL_KERNEL(to_bytes, Map<const Colour> colours, Map<const bool> mask, Map<Pixel> picture) {
  set_pixels(picture, [&](int x, int y) {
    Colour colour = float(is_present(mask, x, y)) * colours(x, y);
    return Pixel{Byte(colour.r + 0.5f), Byte(colour.g + 0.5f), Byte(colour.b + 0.5f)};
  });
}

// Gaps are inpainted through a pyramid: these four kernels go down it and up again.
PIXEL_KERNEL(weigh_colours, Map<const Colour> colours, Map<const bool> mask, Map<Weighted> sums) {
  set_pixels(sums,
             [&](int x, int y) { return mask(x, y) ? Weighted{colours(x, y), 1} : Weighted{}; });
}

PIXEL_KERNEL(halve_colours, Map<const Weighted> fine, Map<Weighted> coarse) {
  set_pixels(coarse, [&](int x, int y) {
    Weighted total{};
    repeat<16>([&](int i) {
      const auto tap = [](int at) { return at % 3 ? 0.375f : 0.125f; };
      Weighted part = fine.nearest(2 * x + i % 4 - 1, 2 * y + i / 4 - 1);
      const float weight = tap(i % 4) * tap(i / 4);
      total = {total.sum + weight * part.sum, total.weight + weight * part.weight};
    });
    return total;
  });
}

// In place: each pixel takes the weight that it lacks from the coarser level, if there is one.
PIXEL_KERNEL(spread_colours, Map<const Weighted> coarse, Map<Weighted> fine) {
  set_pixels(fine, [&](int x, int y) {
    auto [sum, weight] = fine(x, y);
    if (!coarse || weight >= 1) return Weighted{1 / greater(weight, 1e-20f) * sum, 1};
    Colour around{};
    repeat<4>([&](int i) {
      const int u = x / 2 + i % 2 * (x % 2 ? 1 : -1), v = y / 2 + i / 2 * (y % 2 ? 1 : -1);
      around =
          around + (i % 2 ? 0.25f : 0.75f) * (i / 2 ? 0.25f : 0.75f) * coarse.nearest(u, v).sum;
    });
    return Weighted{sum + (1 - weight) * around, 1};
  });
}

PIXEL_KERNEL(clip_colours, Map<const Weighted> sums, Map<Colour> colours) {
  set_pixels(colours, [&](int x, int y) { return sums(x, y).sum.clipped(); });
}

// Bicubic resampling. `places` tells where every `step`-th pixel lies in the photograph, so one
// kernel serves every lens model. What lies outside the photograph is missing.
PIXEL_KERNEL(remap, Map<const Colour> photo, Map<const bool> mask, Map<const Floats<2>> places,
             int step, Map<Colour> colours, Map<bool> present) {
  for_each_pixel(colours, [&](int x, int y) {
    const int column = x / step, row = y / step;
    const float across = float(x - column * step) / step, down = float(y - row * step) / step;
    const auto place = [&](int axis) {
      const auto along = [&](int v) {
        const float first = places(column, v)[axis];
        return first + (places(column + 1, v)[axis] - first) * across;
      };
      return along(row) + (along(row + 1) - along(row)) * down;
    };
    float u = place(0), v = place(1);
    const bool inside = u > -0.5f && u < photo.width - 0.5f && v > -0.5f && v < photo.height - 0.5f;
    u = inside ? clamped(u, 0.f, photo.width - 1.f) : 0;
    v = inside ? clamped(v, 0.f, photo.height - 1.f) : 0;
    Floats<4> weights_x = cubic_weights(u - int(u)), weights_y = cubic_weights(v - int(v));
    Colour total{};
    repeat<16>([&](int i) {
      Colour there = photo.nearest(int(u) + i % 4 - 1, int(v) + i / 4 - 1);
      total = total + weights_x[i % 4] * weights_y[i / 4] * there;
    });
    colours(x, y) = total.clipped();
    present(x, y) = inside && is_present(mask, int(u + 0.5f), int(v + 0.5f));
  });
}

// Resamples each column by the quadratic of `RowOffset`. The border repeats. The offset changes so
// slowly that it is taken once for a run of pixels. The CPU does a run at a time, as plain floats.
PIXEL_KERNEL(align_rows, Map<const Colour> photo, Map<const bool> mask, Floats<6> offset,
             Map<Colour> colours, Map<bool> present) {
  constexpr int kRun = 8, kAtOnce = kIsGpu ? 1 : kRun;
  const float per_column = 2.f / photo.width, per_row = 2.f / photo.height;
  const Map<Colour> runs{nullptr, (photo.width + kAtOnce - 1) / kAtOnce, photo.height};
  for_each_pixel(runs, [&](int run, int y) {
    const int x = kAtOnce * run, length = lesser(kAtOnce, photo.width - x);
    const float u = (x / kRun + 0.5f) * kRun * per_column - 1, v = (y + 0.5f) * per_row - 1;
    const float dy = photo.height * (offset[0] + v * (offset[2] + v * offset[5]) +
                                     u * (offset[1] + v * offset[3] + u * offset[4]));
    Floats<4> weights = cubic_weights(dy - floorf(dy));
    const float* rows[4];
    repeat<4>([&](int i) { rows[i] = &photo.nearest(x, y + int(floorf(dy)) + i - 1).r; });
    float* __restrict const out = &colours(x, y).r;
    for (int k = 0; k < 3 * length; ++k) {
      float total = 0;
      repeat<4>([&](int i) { total += weights[i] * rows[i][k]; });
      out[k] = clamped(total, 0.f, 255.f);
    }
    for (int i = x; mask && i < x + length; ++i)
      present(i, y) = mask.nearest(i, y + int(floorf(dy + 0.5f)));
  });
}
