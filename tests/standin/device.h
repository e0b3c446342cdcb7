// Lets g++ build an unmodified .cu file, and runs its blocks one after another on the host.
//
// Each CUDA thread is a fiber that runs until it meets a barrier or a shuffle. The order in which
// fibers take their turns is chosen by the caller, so that a missing barrier changes the result.
#pragma once

#include <sanitizer/asan_interface.h>
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __launch_bounds__(...)
#define __shared__ thread_local  // the one storage class that may also follow `extern`

using std::max;
using std::min;

struct Index {
  unsigned x, y, z;
};
static Index threadIdx, blockIdx, blockDim, gridDim;

// Our kernels all give their dynamic shared memory this name.
extern "C" {
alignas(16) thread_local float shared[48 * 1024 / sizeof(float)];
}

namespace standin {

constexpr int kWarp = 32;
constexpr std::size_t kStackBytes = 64 * 1024 + 192;  // not a power of two: spreads over the cache

#ifdef __x86_64__
// swapcontext makes a system call at each switch, which is twenty times slower than this.
struct Context {
  void *stack, *frame, *resume;

  void begin(char* bottom, void (*entry)()) {
    stack = bottom + kStackBytes - sizeof(void*), frame = nullptr;
    resume = reinterpret_cast<void*>(entry);
  }
  __attribute__((noinline)) void switch_to(Context* next) {
    Context* self = this;
    asm volatile(
        "lea 1f(%%rip), %%rax; mov %%rsp, (%0); mov %%rbp, 8(%0); mov %%rax, 16(%0);"
        "mov (%1), %%rsp; mov 8(%1), %%rbp; jmp *16(%1); 1:"
        : "+D"(self), "+S"(next)
        :
        : "rax", "rbx", "rcx", "rdx", "r8", "r9", "r10", "r11", "r12", "r13", "r14", "r15", "xmm0",
          "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11",
          "xmm12", "xmm13", "xmm14", "xmm15", "memory", "cc");
  }
};
#else
struct Context {
  ucontext_t state;

  void begin(char* bottom, void (*entry)()) {
    getcontext(&state);
    state.uc_stack.ss_sp = bottom, state.uc_stack.ss_size = kStackBytes;
    makecontext(&state, entry, 0);
  }
  void switch_to(Context* next) { swapcontext(&state, &next->state); }
};
#endif

enum class State { kReady, kAtShuffle, kAtBarrier, kFinished };

struct Fiber {
  Context context;
  State state;
  int line;  // of the barrier that it waits at
  float offered, published;
};

static std::vector<Fiber> fibers;
static Context scheduler;
static void (*kernel)(void**);
static void** arguments;

static void pause(State state) {
  Fiber& self = fibers[threadIdx.x];
  self.state = state;
  self.context.switch_to(&scheduler);
}

static void fiber_main() {
  kernel(arguments);
  pause(State::kFinished);
}

// Runs a warp up to its next barrier. False if its lanes part ways at a shuffle.
static bool run_warp(int warp, const std::vector<int>& lane_order) {
  Fiber* const lanes = &fibers[warp * kWarp];
  for (;;) {
    int shuffling = 0;
    for (const int lane : lane_order) {
      threadIdx = {unsigned(warp * kWarp + lane), 0, 0};
      scheduler.switch_to(&lanes[lane].context);
      shuffling += lanes[lane].state == State::kAtShuffle;
    }
    if (shuffling < kWarp) return shuffling == 0;
    for (int lane = 0; lane < kWarp; ++lane) lanes[lane].published = lanes[lane].offered;
  }
}

// Order 0 is forward, 1 is reverse, and any other seeds a shuffle.
static std::vector<int> turns(int count, int order, std::mt19937& random) {
  std::vector<int> indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  if (order == 1) std::reverse(indices.begin(), indices.end());
  if (order > 1) std::shuffle(indices.begin(), indices.end(), random);
  return indices;
}

// False if the threads do not all meet at the same barriers.
static bool run_block(int order, std::mt19937& random) {
  static char* const stacks = static_cast<char*>(std::aligned_alloc(64, 1024 * kStackBytes));
  ASAN_UNPOISON_MEMORY_REGION(stacks, fibers.size() * kStackBytes);
  for (std::size_t i = 0; i < fibers.size(); ++i)
    fibers[i].context.begin(stacks + i * kStackBytes, fiber_main);
  do {
    const std::vector<int> lane_order = turns(kWarp, order, random);
    for (const int warp : turns(int(fibers.size()) / kWarp, order, random))
      if (!run_warp(warp, lane_order)) return false;
    for (const Fiber& fiber : fibers)
      if (fiber.state != fibers[0].state ||
          (fiber.state == State::kAtBarrier && fiber.line != fibers[0].line))
        return false;
  } while (fibers[0].state != State::kFinished);
  return true;
}

static bool launch(void (*body)(void**), void** values, const unsigned* grid, unsigned threads,
                   unsigned shared_bytes, int order) {
  kernel = body, arguments = values;
  gridDim = {grid[0], grid[1], grid[2]}, blockDim = {threads, 1, 1};
  fibers.resize(threads);
  std::mt19937 random(order);
  for (const unsigned block : turns(grid[0] * grid[1] * grid[2], order, random)) {
    blockIdx = {block % grid[0], block / grid[0] % grid[1], block / grid[0] / grid[1]};
    ASAN_UNPOISON_MEMORY_REGION(shared, sizeof shared);
    std::fill(std::begin(shared), std::end(shared), NAN);  // a block inherits nothing
    ASAN_POISON_MEMORY_REGION(reinterpret_cast<char*>(shared) + shared_bytes,
                              sizeof shared - shared_bytes);
    if (!run_block(order, random)) return false;
  }
  return true;
}

// As the driver does, take each argument's bytes for the parameter's type without a check.
template <class... Parameter, std::size_t... Position>
void call(void (*function)(Parameter...), void** values, std::index_sequence<Position...>) {
  function(*static_cast<Parameter*>(values[Position])...);
}
template <class... Parameter>
void call(void (*function)(Parameter...), void** values) {
  call(function, values, std::index_sequence_for<Parameter...>{});
}

}  // namespace standin

#define __syncthreads() \
  (standin::fibers[threadIdx.x].line = __LINE__, standin::pause(standin::State::kAtBarrier))

inline float __shfl_up_sync(unsigned mask, float value, unsigned distance) {
  if (mask != 0xffffffffu) std::abort();  // only whole warps are modelled
  standin::fibers[threadIdx.x].offered = value;
  standin::pause(standin::State::kAtShuffle);
  return threadIdx.x % standin::kWarp < distance
             ? value
             : standin::fibers[threadIdx.x - distance].published;
}

template <class T>
T __ldg(const T* address) {
  return *address;
}
inline float __fdividef(float a, float b) { return a / b; }
#define __expf expf

#define STANDIN_ENTRY(name)                                                                 \
  extern "C" bool standin_launch(void** values, const unsigned* grid, unsigned threads,     \
                                 unsigned shared_bytes, int order) {                        \
    return standin::launch([](void** v) { standin::call(name, v); }, values, grid, threads, \
                           shared_bytes, order);                                            \
  }
