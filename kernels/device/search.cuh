// Breadth-first searches of a graph by one block. They set each node's height to its distance to a
// deficit, or from an excess, and return how many steps that took. One from the deficits leaves
// the work queue empty but for what found(node) adds: it is called for each excess that was
// reached.
#pragma once

#include "graph.cuh"
#include "work_queue.cuh"

namespace lestereo {

// A graph's marks, and how its nodes are numbered.
struct Grid {
  Mark* marks;
  int stride, nodes;

  LESTEREO_FORMULA int offset(int k) const { return step_x(k) + step_y(k) * stride; }
};

[[maybe_unused]] constexpr int kWordBits = 32;

// Visits this thread's nodes whose bits are set in the word, as search_in_words numbers them.
template <class Visit>
LESTEREO_FORMULA void for_each_node(unsigned word, Visit visit) {
  while (word) {
    const int j = __clz(word);
    visit(threadIdx.x + j * blockDim.x), word ^= 0x80000000u >> j;
  }
}

// Searches a graph of at most 32 nodes a thread. Bit j from the top of thread t's words stands for
// node t + j * threads, so the neighbours of all its nodes in one direction lie in one word of
// another thread, and a step takes a few instructions. It borrows two words a thread of the work
// queue's memory.
template <int Neighbours, Mark Start, class Found>
LESTEREO_FORMULA int search_in_words(const Grid& grid, WorkQueue<Neighbours>& queue, Found found) {
  const int threads = blockDim.x, t = threadIdx.x;
  unsigned open[Neighbours] = {}, excess = 0, deficit = 0;
  int unused = kWordBits;
#pragma unroll 4
  for (int node = t; node < grid.nodes; node += threads, --unused) {
    const Mark mark = grid.marks[node];
    const auto append = [&](unsigned& word, Mark bit) {
      word = __funnelshift_l(mark * (0x80000000u / bit), word, 1);
    };
#pragma unroll
    for (int k = 0; k < Neighbours; ++k) append(open[k], 1 << k);
    append(excess, kExcess), append(deficit, kDeficit);
    grid.marks[node] = mark & Start ? mark % kUnitHeight : mark | kCutOff;
  }
  unused %= kWordBits, excess <<= unused, deficit <<= unused;
#pragma unroll
  for (unsigned& word : open) word <<= unused;

  // A thread's second word is kWarp after its first, so that both have one address.
  const auto words_of = [](unsigned thread) {
    return shared_memory<unsigned>() + (thread + thread / kWarp * kWarp);
  };
  unsigned *const own = words_of(t), *theirs[Neighbours], shift[Neighbours];
#pragma unroll
  for (int k = 0; k < Neighbours; ++k) {
    const unsigned place = t + grid.offset(k) + 2 * kWordBits * threads;  // made positive
    shift[k] = place / threads, theirs[k] = words_of(place % threads);
  }
  // A bit that goes round the end stands for an arc that leaves the grid, and none does.
  const auto lined_up = [&](unsigned word, int k) { return __funnelshift_l(word, word, shift[k]); };
  if constexpr (Start == kExcess) {  // it follows the arcs that lead into a node
    unsigned out[Neighbours];
#pragma unroll
    for (int k = 0; k < Neighbours; ++k) out[k] = open[k];
#pragma unroll
    for (int k = 0; k < Neighbours; ++k) {
      own[k % 2 * kWarp] = out[k ^ 1];
      __syncthreads();
      open[k] = lined_up(theirs[k][k % 2 * kWarp], k);
    }
  }

  unsigned front = Start == kExcess ? excess : deficit, unreached = ~front;
  int depth = 0;
  const auto advance = [&](int word) {
    own[word] = front;
    if (!__syncthreads_or(front)) return false;
    unsigned beside[Neighbours];
#pragma unroll
    for (int k = 0; k < Neighbours; ++k) beside[k] = theirs[k][word];
    front = 0, ++depth;
#pragma unroll
    for (int k = 0; k < Neighbours; ++k) front |= lined_up(beside[k], k) & open[k];
    front &= unreached, unreached ^= front;
    const Mark height = depth * kUnitHeight | (kUnitHeight - 1);
    for_each_node(front, [&](int node) { atomicAnd(grid.marks + node, height); });  // needs no read
    return true;
  };
  while (advance(0) && advance(kWarp)) continue;

  if (Start == kDeficit) queue.restart(), for_each_node(excess & ~unreached, found);
  return depth;
}

// Searches a graph of any size: each step visits only the nodes of its front.
template <int Neighbours, Mark Start, class Found>
LESTEREO_FORMULA int search_in_lists(const Grid& grid, WorkQueue<Neighbours>& queue, Found found) {
  queue.restart();
  for (int node = threadIdx.x; node < grid.nodes; node += blockDim.x) {
    const Mark mark = grid.marks[node] % kUnitHeight;
    grid.marks[node] = mark & Start ? mark : mark | kCutOff;
    if (mark & Start) queue.add(0, node);
  }
  __syncthreads();

  const auto reach_neighbours = [&](int node) {
    const Mark own = grid.marks[node], height = (queue.turn() + 1) * kUnitHeight;
    Mark seen[Neighbours];
#pragma unroll
    for (int k = 0; k < Neighbours; ++k) {
      const int next = node + grid.offset(k);
      seen[k] = unsigned(next) < unsigned(grid.nodes) ? grid.marks[next] : 0;
    }
    // Several threads may see one node as new. The first to give it its height lists it.
#pragma unroll
    for (int k = 0; k < Neighbours; ++k) {
      const bool open = Start == kDeficit ? seen[k] & 1 << (k ^ 1) : own & 1 << k;
      Mark* const next = grid.marks + (node + grid.offset(k));
      seen[k] = open && seen[k] >= kCutOff ? atomicAnd(next, height | (kUnitHeight - 1)) : 0;
    }
#pragma unroll
    for (int k = 0; k < Neighbours; ++k)
      if (seen[k] >= kCutOff) queue.add(1, node + grid.offset(k));
  };
  while (queue.take_turn(reach_neighbours)) continue;
  const int depth = queue.turn();

  queue.restart();
  for (int node = threadIdx.x; Start == kDeficit && node < grid.nodes; node += blockDim.x)
    if (const Mark mark = grid.marks[node]; mark & kExcess && mark < kCutOff) found(node);
  return depth;
}

}  // namespace lestereo
