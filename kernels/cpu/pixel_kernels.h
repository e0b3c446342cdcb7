// Makes the kernels of stages/ functions of the native module, which Python calls by name.
#pragma once

#include <cstddef>
#include <cstring>
#include <map>
#include <string>
#include <tuple>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

// A kernel is flattened, so that its lambdas become one loop that the compiler can vectorise.
#define PIXEL_KERNEL(name, ...)                                                          \
  __attribute__((flatten, noinline)) static void name(__VA_ARGS__);                      \
  static const bool name##_is_listed = lestereo::list_kernel<name>(#name, #__VA_ARGS__); \
  static void name(__VA_ARGS__)
#define WARP_KERNEL PIXEL_KERNEL

#ifdef __clang__
#define LESTEREO_INDEPENDENT
#else
#define LESTEREO_INDEPENDENT _Pragma("GCC ivdep")
#endif

namespace lestereo {

// The rows that the calling thread's kernel is to compute.
struct Band {
  int top, bottom;
};
inline thread_local Band own_band;

struct PixelKernel {
  const char* parameters;  // as the source declares them
  std::size_t bytes;       // of all its arguments, which Python packs one after another
  void (*call)(const char* arguments);
};

inline std::map<std::string, PixelKernel>& pixel_kernels() {
  static std::map<std::string, PixelKernel> kernels;
  return kernels;
}

template <class... Parameters>
constexpr std::size_t argument_bytes(void (*)(Parameters...)) {
  return (sizeof(Parameters) + ...);
}

template <class... Parameters>
void call_with(void (*kernel)(Parameters...), const char* packed) {
  std::tuple<Parameters...> arguments;
  std::apply(
      [&](auto&... one) { ((std::memcpy(&one, packed, sizeof one), packed += sizeof one), ...); },
      arguments);
  std::apply(kernel, arguments);
}

template <auto Kernel>
bool list_kernel(const char* name, const char* parameters) {
  const auto call = [](const char* packed) { call_with(Kernel, packed); };
  return pixel_kernels().insert({name, {parameters, argument_bytes(Kernel), call}}).second;
}

}  // namespace lestereo

#include "../common/map.h"  // it needs the definitions above
