// Shares the rows of an image among threads that live for one call, so a fork leaves none behind.
#pragma once

#include <algorithm>
#include <atomic>
#include <system_error>
#include <thread>
#include <vector>

namespace lestereo {

struct Band {
  int top, bottom;
};

// Calls work(band) for bands that together cover `rows`, each of at most `band_rows` rows.
template <class Work>
void for_each_band(Band rows, int band_rows, int threads, Work work) {
  std::atomic<int> next{rows.top};
  const auto take_bands = [&] {
    for (int top; (top = next.fetch_add(band_rows)) < rows.bottom;)
      work(Band{top, std::min(top + band_rows, rows.bottom)});
  };
  std::vector<std::thread> helpers;
  try {
    for (int i = 1; i < threads && i * band_rows < rows.bottom - rows.top; ++i)
      helpers.emplace_back(take_bands);
  } catch (const std::system_error&) {  // the threads that did start take the others' bands
  }
  take_bands();
  for (std::thread& helper : helpers) helper.join();
}

}  // namespace lestereo
