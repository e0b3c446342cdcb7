// Guided filtering of raw costs over a region (LE-GF).
//
// A box sum is cheap only across vectors, never along one. So the filter takes a thin band of rows
// at a time, whose scratch memory stays in the first-level cache, and holds it in three ways:
//
//   a vector is        its lanes are              used for
//   a strip of a row   kLanes pixels              vertical sums
//   a column           kBandRows rows x 4 sums    horizontal sums
//   a tile             kBandRows rows x 4 pixels  fitting the windows' models
#pragma once

#include "views.h"

namespace lestereo::LESTEREO_ISA {

constexpr int kBandRows = kLanes / 4;

class GuidedFilter {
 public:
  // `statistics` holds each window's `Statistic`s, as [band][tile][statistic].
  GuidedFilter(Image<const float> guide, const float* statistics, Rect image, int radius)
      : guide_(guide),
        statistics_(reinterpret_cast<const Floats*>(statistics)),
        image_(image),
        radius_(radius) {}

  // Where to write the raw costs of `area`. The guide is laid out beside them, once for all the
  // planes that a cell tries, so that the inner loops need few pointers and no unaligned load.
  Strips input(const Rect& area) {
    const int height = area.height();
    if (!(area == area_)) {
      area_ = area;
      pixels_ = reinterpret_cast<Pixels*>(pixel_memory_.vectors(
          std::size_t(whole_vectors(area.width()) / kLanes) * height * kSums));
      const Image<const float> guide = guide_;
      for (int y = area.y0; y < area.y1; ++y) {
        // The right edge is new to the cache.
        for (int c = 0; c < 3; ++c) __builtin_prefetch(guide.at(c, area.x1, y + 3));
        Pixels* to = pixels_ + (y - area.y0);
        for (int x = area.x0; x < area.x1; x += kLanes, to += height) {
          for (int c = 0; c < 3; ++c) {
            __builtin_prefetch(&to[1].colour[c]);  // stores that miss the cache wait for each other
            to->colour[c] = load(guide.at(c, x, y));
          }
        }
      }
    }
    constexpr std::ptrdiff_t kRow = sizeof(Pixels) / sizeof(float);
    return {reinterpret_cast<float*>(&pixels_->cost), kRow, kRow * height, area};
  }

  // The input covers `region` and twice the radius around it, as far as the image goes.
  void apply(const Rect region, const Patch& out) {
    const Rect area = area_, windows = region.grown(radius_, image_);
    const int radius = radius_, first_band = windows.y0 / kBandRows * kBandRows;
    const int strips = whole_vectors(region.width()) / kLanes;
    const int rows = windows.y1 - first_band + kBandRows;
    const int first_tile = windows.x0 / 4, tiles = (windows.x1 + 3) / 4 - first_tile;
    Floats* const models = models_.vectors(std::size_t(rows) * strips * kSums);
    Floats* const carried = carried_.vectors(std::size_t(area.width() / kLanes + 1) * kSums);
    const Totals costs = totals(cost_totals_, area.x0, area.x1);
    const Totals fits = totals(model_totals_, 4 * first_tile, windows.x1);

    const Floats* statistics = tile(first_band / kBandRows, first_tile);
    // The first tile may begin with windows whose sums are incomplete, and whose models are wild.
    const Ints complete = (to_ints(ramp(0)) & 3) >= windows.x0 - fits.x0;

    start_columns(first_band + radius - area.y0, carried);
    for (int band = first_band; band < windows.y1; band += kBandRows) {
      const int entering = band + radius - area.y0, leaving = entering - 2 * radius - 1;
      if (leaving >= 0 && entering + kBandRows <= area.height()) {
        sum_costs<true>(area, entering, leaving, carried, costs.data);
      } else {
        sum_costs<false>(area, entering, leaving, carried, costs.data);
      }
      costs.continue_to(windows.x1 + radius);
      fit_windows(costs.around(fits.x0, radius), statistics, tiles, complete, fits.data);
      fits.continue_to(region.x1 + radius);
      sum_models(fits.around(region.x0, radius), strips, rows,
                 models + (band - first_band) * kSums);
      statistics += tile(1, 0) - tile(0, 0);
    }
    const Floats* const pixel_factors = factors(region);
    for (int strip = 0; strip < strips; ++strip)
      evaluate(models + (std::size_t(strip) * rows + (windows.y0 - first_band)) * kSums,
               pixel_factors + std::size_t(strip) * region.height() * kSums, windows, region,
               region.x0 + strip * kLanes, out);
  }

 private:
  struct Pixels {
    Floats cost, colour[3];
  };
  using Block = Floats[kSums][kBandRows];  // kLanes columns of a band, as strips or as tiles

  // A window that slides along the running totals of a band.
  struct Slider {
    const Floats *before, *through;

    // The sums around the next four columns, as a tile for each sum.
    LESTEREO_INLINE void next_tile(Floats* sums) {
      opaque(before), opaque(through);
      for (int i = 0; i < 4; ++i) sums[i] = *through++ - *before++;
      transpose_within_quads(sums);
    }
  };

  // Running totals of the columns x0..x1-1 of a band.
  struct Totals {
    Floats* data;
    int x0, x1;

    Slider around(int x, int radius) const {
      return {data + (x - radius - x0), data + (x + radius + 1 - x0)};
    }
    // Windows are clipped at the border of the image.
    void continue_to(int x) const {
      if (x > x1) std::fill_n(data + (x1 + 1 - x0), x - x1, data[x1 - x0]);
    }
  };

  const Floats* tile(int band, int index) const {
    return statistics_ + (std::ptrdiff_t(band) * ((image_.x1 + 3) / 4) + index) * kStatistics;
  }

  Totals totals(Scratch& memory, int x0, int x1) const {
    const int margin = radius_ + std::max(kLanes, 8);  // fit_windows may read a tile too many
    Floats* const data = memory.vectors(x1 - x0 + 2 * margin + 1) + margin;
    std::fill(data - (x0 == 0 ? radius_ : 3), data + 1, Floats{});
    return {data, x0, x1};
  }

  static LESTEREO_INLINE void add(Floats* sums, Floats cost, const Pixels& pixels) {
    for (int c = 0; c < 3; ++c) sums[c] += cost * pixels.colour[c];
    sums[3] += cost;
  }

  // The vertical sums of each strip over its first rows.
  void start_columns(int rows, Floats* carried) const {
    const int height = area_.height();
    const Pixels* strip = pixels_;
    for (int left = area_.width(); left > 0; left -= kLanes, strip += height, carried += kSums) {
      Floats sums[kSums] = {};
#pragma GCC unroll 2
      for (int row = 0; row < std::min(rows, height); ++row) add(sums, strip[row].cost, strip[row]);
      for (int c = 0; c < kSums; ++c) carried[c] = sums[c];
    }
  }

  // Slides the vertical sums through the band, and totals them along it.
  template <bool AllRowsExist>
  LESTEREO_INLINE void sum_costs(const Rect& area, int entering, int leaving, Floats* carried,
                                 Floats* totals) const {
    const int height = area.height();
    const auto exists = [&](int row) { return AllRowsExist || unsigned(row) < unsigned(height); };
    const Pixels *in = pixels_ + entering, *out = pixels_ + leaving;
    Floats total{};
    for (int left = area.width(); left > 0; left -= kLanes) {
      opaque(in), opaque(out);
      Floats sums[kSums] = {carried[0], carried[1], carried[2], carried[3]};
      Block block;
#pragma GCC unroll 4
      for (int row = 0; row < kBandRows; ++row) {
        if (exists(entering + row)) add(sums, in[row].cost, in[row]);
        if (exists(leaving + row)) add(sums, -out[row].cost, out[row]);
        for (int c = 0; c < kSums; ++c) block[c][row] = sums[c];
      }
      for (int c = 0; c < kSums; ++c) carried[c] = sums[c];
#pragma GCC unroll 4
      for (int tile = 0; tile < kBandRows; ++tile) {
        if (4 * tile >= left) break;
        Floats columns[kSums];
        for (int c = 0; c < kSums; ++c) columns[c] = quad_of_each(block[c], tile);
        transpose_within_quads(columns);
        for (const Floats column : columns) *++totals = total += column;
      }
      in += height, out += height, carried += kSums;
    }
  }

  // Fits the band's windows, and totals their models along it.
  static LESTEREO_INLINE void fit_windows(Slider costs, const Floats* statistics, int tiles,
                                          Ints complete, Floats* totals) {
    Floats total{}, sums[kSums], models[kSums];
    costs.next_tile(sums);
    for (Floats& sum : sums) sum = complete ? sum : Floats{};
    for (const Floats* end = totals + 4 * tiles;; statistics += kStatistics) {
      Floats constants[kStatistics];
      for (int i = 0; i < kStatistics; ++i) constants[i] = statistics[i];
      for (const int i : {kMeanR, kMeanG, kMeanB, kRG, kRB, kGB})  // those that are used twice
        constants[i] = loaded_once(constants[i]);
      fit_window(sums, constants, models);
      // Some processors without AVX-512 look too little ahead to overlap two tiles by themselves.
      constexpr bool kEarly = kLanes < 16;
      if constexpr (kEarly) costs.next_tile(sums);
      transpose_within_quads(models);
      for (const Floats model : models) *++totals = total += model;
      if (totals == end) return;
      if constexpr (!kEarly) costs.next_tile(sums);
    }
  }

  // Sums the band's models horizontally, into [strip][row][term].
  static LESTEREO_INLINE void sum_models(Slider fits, int strips, int rows, Floats* models) {
    for (int strip = 0; strip < strips; ++strip, models += rows * kSums) {
      Block block;
#pragma GCC unroll 4
      for (int tile = 0; tile < kBandRows; ++tile) {
        Floats sums[kSums];
        fits.next_tile(sums);
        for (int c = 0; c < kSums; ++c) block[c][tile] = sums[c];
      }
#pragma GCC unroll 4
      for (int c = 0; c < kSums; ++c)
        for (int row = 0; row < kBandRows; ++row)
          models[row * kSums + c] = quad_of_each(block[c], row);
    }
  }

  // Each pixel's colours and a one, over the number of windows that it lies in, as [strip][row].
  const Floats* factors(const Rect region) {
    const int radius = radius_;
    Floats* const factors = factors_.vectors(std::size_t(whole_vectors(region.width()) / kLanes) *
                                             region.height() * kSums);
    if (std::exchange(region_, region) == region) return factors;
    Floats* to = factors;
    for (int x = region.x0; x < region.x1; x += kLanes) {
      const Floats column = min(ramp(x), splat(float(image_.x1 - 1)));
      const Floats across = 1 / (min(column + float(radius + 1), splat(float(image_.x1))) -
                                 max(column - float(radius), Floats{}));
      for (int y = region.y0; y < region.y1; ++y) {
        const Floats scale = across * (1.f / window_length(y, radius, image_.y1));
        for (int c = 0; c < 3; ++c) *to++ = scale * load(guide_.at(c, x, y));
        *to++ = scale;
      }
    }
    return factors;
  }

  // Sums one strip's models vertically and applies them to the guide. `models` is at the first row
  // of the windows.
  void evaluate(const Floats* models, const Floats* factors, const Rect windows, const Rect region,
                int x, const Patch out) const {
    const int radius = radius_;
    const Floats *entering = models, *leaving = models;
    Floats sums[kSums] = {};
    for (int y = windows.y0; y < std::min(region.y0 + radius, windows.y1); ++y)
      for (Floats& sum : sums) sum += *entering++;
    for (int y = region.y0; y < region.y1; ++y, factors += kSums) {
      opaque(entering), opaque(leaving);
      if (y + radius < windows.y1)
        for (Floats& sum : sums) sum += *entering++;
      if (y - radius > windows.y0)
        for (Floats& sum : sums) sum -= *leaving++;
      store(out.at(x, y), sums[0] * factors[0] + sums[1] * factors[1] + sums[2] * factors[2] +
                              sums[3] * factors[3]);
    }
  }

  Image<const float> guide_;
  const Floats* statistics_;
  Rect image_;
  int radius_;
  Rect area_{}, region_{};    // what the guide is laid out for
  Pixels* pixels_ = nullptr;  // of area_, as [strip][row]
  Scratch pixel_memory_, factors_, carried_, cost_totals_, model_totals_, models_;
};

}  // namespace lestereo::LESTEREO_ISA
