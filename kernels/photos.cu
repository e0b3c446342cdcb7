// From the user's pixels to photos, and their resampling. The twins are in lestereo_gpu/model:
// raster.py, images.py and photo.py.
#include "device/map.cuh"

namespace lestereo {

// An array of any number type and strides, which are in bytes.
struct Raster {
  const char* data;
  long long strides[3];
  double nodata[4];  // NaN for none
  int bands;
  int kind, bytes;  // as NumPy names the type

  template <class T>
  static LESTEREO_FORMULA T as(const char* at) {
    return *reinterpret_cast<const T*>(at);
  }

  LESTEREO_FORMULA double at(int x, int y, int band) const {
    const char* const at = data + y * strides[0] + x * strides[1] + band * strides[2];
    if (kind == 'f') return bytes == 8 ? as<double>(at) : bytes == 4 ? as<float>(at) : half(at);
    if (bytes == 8) return kind == 'i' ? as<long long>(at) : double(as<unsigned long long>(at));
    if (kind == 'i')
      return bytes == 4 ? as<int>(at) : bytes == 2 ? as<short>(at) : as<signed char>(at);
    return bytes == 4 ? as<unsigned>(at) : bytes == 2 ? as<unsigned short>(at) : as<Byte>(at);
  }

  static LESTEREO_FORMULA float half(const char* at) {
    const int bits = as<unsigned short>(at);
    if ((bits & 0x7c00) == 0x7c00) return unknown();
    return __int_as_float((bits & 0x7fff) << 13) * (bits >> 15 ? -0x1p112f : 0x1p112f);
  }

  LESTEREO_FORMULA bool has_data(int x, int y) const {
    bool found = true;
    if (kind == 'f')
      for (int band = 0; band < bands; ++band) found &= fabsf(float(at(x, y, band))) < 1e30f;
#pragma unroll
    for (const double value : nodata) {
      if (value != value) break;
      int equal = 0;
      for (int band = 0; band < bands; ++band) equal += at(x, y, band) == value;
      // A saturated colour has these values in some bands, and is no gap.
      found &= value == 0 || (kind == 'u' && bytes == 1) ? equal < bands : equal == 0;
    }
    return found;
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

// OpenCV's, for the four pixels around a fraction.
LESTEREO_FORMULA Floats<4> cubic_weights(float t) {
  constexpr float kA = -0.75f;
  const auto inner = [](float s) { return ((kA + 2) * s - (kA + 3)) * s * s + 1; };
  return {kA * t * (1 - t) * (1 - t), inner(t), inner(1 - t), kA * t * t * (1 - t)};
}

}  // namespace lestereo

using namespace lestereo;

// `mask` may be of a smaller size. `seen` gets a 1 for each kind of pixel that there is.
PIXEL_KERNEL read_pixels(Raster raster, Map<const bool> mask, int* seen, Map<Colour> values,
                         Map<bool> present) {
  at_own_pixel(values, [&](int x, int y) {
    Colour colour{};
    const bool there = (!mask || mask.under(values, x, y)) && raster.has_data(x, y);
    if (there && raster.bands == 3) {
      colour = {float(raster.at(x, y, 0)), float(raster.at(x, y, 1)), float(raster.at(x, y, 2))};
    } else if (there) {
      for (int band = 0; band < raster.bands; ++band) colour.r += float(raster.at(x, y, band));
      colour.b = colour.g = colour.r /= raster.bands;
    }
    values(x, y) = colour, present(x, y) = there;
    seen[there ? kPresent : kMissing] = 1;
    if (colour.r != colour.g || colour.r != colour.b) seen[kColour] = 1;
  });
}

// In place: `black` becomes 0, and `step` more than that becomes 1. Both views are grey if either
// is.
PIXEL_KERNEL scale_colours(float black, float step, const int* other_seen, Map<Colour> colours) {
  draw(colours, [&](int x, int y) {
    const auto [r, g, b] = colours(x, y);
    const Colour scaled =
        Colour{(r - black) / step, (g - black) / step, (b - black) / step}.clipped();
    return !other_seen[kColour] && (r != g || r != b) ? scaled.grey() * Colour{1, 1, 1} : scaled;
  });
}

PIXEL_KERNEL grey_levels(Map<const Colour> colours, Map<float> levels) {
  draw(levels, [&](int x, int y) { return colours(x, y).grey(); });
}

PIXEL_KERNEL sketch_levels(Map<const float> levels, Map<Byte> sketch) {
  draw(sketch, [&](int x, int y) { return Byte(area_mean(levels, sketch, x, y, levels) + 0.5f); });
}

PIXEL_KERNEL draw_picture(Map<const Colour> colours, Map<const bool> present, Map<Pixel> picture) {
  draw(picture, [&](int x, int y) {
    const Colour colour = is_present(present, x, y) ? colours(x, y) : Colour{};
    return Pixel{Byte(colour.r + 0.5f), Byte(colour.g + 0.5f), Byte(colour.b + 0.5f)};
  });
}

PIXEL_KERNEL read_picture(Map<const Pixel> picture, Map<Colour> colours) {
  draw(colours, [&](int x, int y) {
    return Colour{float(picture(x, y).r), float(picture(x, y).g), float(picture(x, y).b)};
  });
}

// Gaps are filled through a pyramid: these four kernels go down it and up again.
PIXEL_KERNEL weigh_colours(Map<const Colour> colours, Map<const bool> present, Map<Weighted> sums) {
  draw(sums, [&](int x, int y) { return present(x, y) ? Weighted{colours(x, y), 1} : Weighted{}; });
}

PIXEL_KERNEL halve_colours(Map<const Weighted> fine, Map<Weighted> coarse) {
  draw(coarse, [&](int x, int y) {
    const auto tap = [](int i) { return i == 0 ? 0.375f : i * i == 1 ? 0.25f : 0.0625f; };
    Weighted total{};
    for (int j = -2; j <= 2; ++j) {
      for (int i = -2; i <= 2; ++i) {
        const Weighted part =
            fine(mirrored(2 * x + i, fine.width), mirrored(2 * y + j, fine.height));
        const float share = tap(i) * tap(j);
        total = {total.sum + share * part.sum, total.weight + share * part.weight};
      }
    }
    return total;
  });
}

// In place: each pixel takes the weight that it lacks from the coarser level, if there is one.
PIXEL_KERNEL spread_colours(Map<const Weighted> coarse, Map<Weighted> fine) {
  draw(fine, [&](int x, int y) {
    const auto [sum, weight] = fine(x, y);
    if (!coarse) return Weighted{1 / fmaxf(weight, 1e-20f) * sum, 1};
    const auto tap = [](int at, int i) { return at % 2 ? 0.5f * (i >= 0) : i ? 0.125f : 0.75f; };
    Colour around{};
    for (int j = -1; j <= 1; ++j)
      for (int i = -1; i <= 1; ++i)
        around =
            around + tap(x, i) * tap(y, j) * coarse.nearest(abs(x / 2 + i), abs(y / 2 + j)).sum;
    return Weighted{sum + (1 - weight) * around, 1};
  });
}

PIXEL_KERNEL clip_colours(Map<const Weighted> sums, Map<Colour> colours) {
  draw(colours, [&](int x, int y) { return sums(x, y).sum.clipped(); });
}

// `places` tells where every `step`-th pixel lies in the photograph, so that one kernel serves
// every lens model. With `bounded`, what lies outside the photograph is missing.
PIXEL_KERNEL warp_photo(Map<const Colour> photo, Map<const bool> mask, Map<const Floats<2>> places,
                        int step, int bounded, Map<Colour> colours, Map<bool> present) {
  at_own_pixel(colours, [&](int x, int y) {
    const auto place = [&](int axis) {
      const auto along = [&](int row) {
        const float first = places(x / step, row)[axis], second = places(x / step + 1, row)[axis];
        return first + (second - first) * (x % step) / step;
      };
      return along(y / step) + (along(y / step + 1) - along(y / step)) * (y % step) / step;
    };
    float u = place(0), v = place(1);
    const bool inside = u > -0.5f && u < photo.width - 0.5f && v > -0.5f && v < photo.height - 0.5f;
    const float beyond = bounded ? 0 : 2;
    u = fminf(fmaxf(u, -beyond), photo.width - 1 + beyond);
    v = fminf(fmaxf(v, -beyond), photo.height - 1 + beyond);
    const Floats<4> across = cubic_weights(u - floorf(u)), down = cubic_weights(v - floorf(v));
    Colour total{};
#pragma unroll
    for (int i = 0; i < 16; ++i)
      total = total + across[i % 4] * down[i / 4] *
                          photo.nearest(int(floorf(u)) + i % 4 - 1, int(floorf(v)) + i / 4 - 1);
    colours(x, y) = total.clipped();
    present(x, y) = (inside || !bounded) && (!mask || mask.nearest(int(rintf(u)), int(rintf(v))));
  });
}
