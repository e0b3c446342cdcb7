// Runs a launch on the host, each CUDA thread as a fiber.
//
// A thread runs until it meets a barrier or an exchange within its warp, and a warp until it meets
// a barrier. The caller chooses the order of lanes, warps and blocks, so that a missing barrier
// changes the result. In a shuffled order several blocks are resident and take turns, barrier by
// barrier, so that a race between blocks does too.
#pragma once

#include <sanitizer/asan_interface.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#include "fiber.h"

struct Index {
  unsigned x, y, z;
};
static Index threadIdx, blockIdx, blockDim, gridDim;

struct alignas(16) float4 {
  float x, y, z, w;
};
float4 (*standin_block_memory)[];  // the running block's shared memory

namespace standin {

constexpr int kWarp = 32, kMostThreads = 1024, kResidentBlocks = 4;

enum class State { kReady, kAtExchange, kAtBarrier, kFinished };

struct Fiber {
  Context context;
  State state;
  int line;          // of the barrier or exchange that it waits at
  unsigned offered;  // there
};

struct Block {
  Index index;
  std::vector<Fiber> fibers;
  std::unique_ptr<void, decltype(&std::free)> memory{nullptr, std::free};  // exact, for ASan
  bool any;  // of the votes at the last barrier
};

static Block* block;
static unsigned exchanged[kWarp];  // what the lanes of the running warp offered
static Context scheduler;
static void (*kernel)(void**);
static void** arguments;

static void pause(State state, int line, unsigned offered) {
  Fiber& self = block->fibers[threadIdx.x];
  self.state = state, self.line = line, self.offered = offered;
  self.context.switch_to(&scheduler);
}

static void fiber_main() {
  kernel(arguments);
  pause(State::kFinished, 0, 0);
}

static bool together(const Fiber* first, const Fiber* last) {
  return std::all_of(first, last, [&](const Fiber& fiber) {
    return fiber.state == first->state && fiber.line == first->line;
  });
}

// Runs a warp up to its next barrier. False if its lanes part ways.
static bool run_warp(int warp, const std::vector<int>& lane_order) {
  Fiber* const lanes = &block->fibers[warp * kWarp];
  for (;;) {
    for (const int lane : lane_order) {
      threadIdx = {unsigned(warp * kWarp + lane), 0, 0};
      scheduler.switch_to(&lanes[lane].context);
    }
    if (!together(lanes, lanes + kWarp)) return false;
    if (lanes->state != State::kAtExchange) return true;
    for (int lane = 0; lane < kWarp; ++lane) exchanged[lane] = lanes[lane].offered;
  }
}

// Order 0 is forward, 1 is reverse, and any other seeds a shuffle.
static std::vector<int> turns(int count, int order, std::minstd_rand& random) {
  std::vector<int> indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  if (order == 1) std::reverse(indices.begin(), indices.end());
  if (order > 1) std::shuffle(indices.begin(), indices.end(), random);
  return indices;
}

static void begin(Block& fresh, int place, unsigned number, unsigned shared_bytes) {
  static char* const all_stacks =
      static_cast<char*>(std::aligned_alloc(64, kResidentBlocks * kMostThreads * kStackBytes));
  char* const stacks = all_stacks + place * kMostThreads * kStackBytes;
  ASAN_UNPOISON_MEMORY_REGION(stacks, blockDim.x * kStackBytes);
  fresh.index = {number % gridDim.x, number / gridDim.x % gridDim.y,
                 number / gridDim.x / gridDim.y};
  fresh.fibers.resize(blockDim.x);
  for (std::size_t i = 0; i < blockDim.x; ++i)
    fresh.fibers[i].context.begin(stacks + i * kStackBytes, fiber_main);
  fresh.memory.reset(std::malloc(shared_bytes));
  std::memset(fresh.memory.get(), 0xff, shared_bytes);  // as floats, NaN: a block inherits nothing
}

// Runs a block up to its next barrier. False if its threads do not all meet there.
static bool advance(Block& next, int order, std::minstd_rand& random) {
  block = &next, blockIdx = next.index,
  standin_block_memory = static_cast<float4(*)[]>(next.memory.get());
  const std::vector<int> lane_order = turns(kWarp, order, random);
  for (const int warp : turns(blockDim.x / kWarp, order, random))
    if (!run_warp(warp, lane_order)) return false;
  next.any = std::any_of(next.fibers.begin(), next.fibers.end(),
                         [](const Fiber& fiber) { return fiber.offered; });
  return together(next.fibers.data(), next.fibers.data() + blockDim.x);
}

// CuPy compiles with -ftz=true, so while one of these lives, denormal floats count as zero.
struct FlushDenormals {
#ifdef __x86_64__
  const unsigned before = __builtin_ia32_stmxcsr();
  FlushDenormals() { __builtin_ia32_ldmxcsr(before | 0x8040); }
  ~FlushDenormals() { __builtin_ia32_ldmxcsr(before); }
#elif defined(__aarch64__)
  const unsigned before = __builtin_aarch64_get_fpcr();
  FlushDenormals() { __builtin_aarch64_set_fpcr(before | 1 << 24); }
  ~FlushDenormals() { __builtin_aarch64_set_fpcr(before); }
#endif
};

static bool launch(void (*body)(void**), void** values, const unsigned* grid, unsigned threads,
                   unsigned shared_bytes, int order) {
  [[maybe_unused]] const FlushDenormals flushing;
  kernel = body, arguments = values;
  gridDim = {grid[0], grid[1], grid[2]}, blockDim = {threads, 1, 1};
  std::minstd_rand random(order);
  const std::vector<int> numbers = turns(grid[0] * grid[1] * grid[2], order, random);
  std::vector<Block> resident(order > 1 ? kResidentBlocks : 1);
  for (std::size_t begun = 0, finished = 0; finished < numbers.size();) {
    const int place = random() % resident.size();
    Block& next = resident[place];
    if (next.fibers.empty() && begun == numbers.size()) continue;
    if (next.fibers.empty()) begin(next, place, numbers[begun++], shared_bytes);
    if (!advance(next, order, random)) return false;
    if (next.fibers[0].state == State::kFinished) next.fibers.clear(), ++finished;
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
