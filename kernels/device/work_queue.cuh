// Lists of the nodes that a block will visit in its next few turns, with one barrier a turn.
//
// A list's order depends on the threads' timing, so the visits of one turn must not depend on each
// other. The head of each list is in shared memory, and what overflows it in global memory.
#pragma once

#include "block.cuh"

namespace lestereo {

// During a turn, nodes are added for up to Lists / 2 turns ahead. So the last turn's list is
// neither read nor added to, and can be emptied.
template <int Lists>
class WorkQueue {
 public:
  // `shared` has room for Lists * (1 + head) entries. The lists are interleaved, in `tails` too.
  LESTEREO_FORMULA WorkQueue(int* shared, int head, int* tails)
      : lengths_(shared), tails_(tails), head_(head) {}

  // Empties every list, and waits for all threads before and after.
  LESTEREO_FORMULA void restart() {
    __syncthreads();
    if (threadIdx.x < Lists) lengths_[threadIdx.x] = 0;
    turn_ = 0;
    __syncthreads();
  }

  LESTEREO_FORMULA int turn() const { return int(turn_); }

  LESTEREO_FORMULA void add(int ahead, int node) const {
    const unsigned list = (turn_ + ahead) % Lists;
    const int place = atomicAdd(lengths_ + list, 1);
    if (place < head_) {
      (lengths_ + list)[Lists * (1 + place)] = node;
    } else {
      (tails_ + list)[Lists * place] = node;
    }
  }

  // Calls visit(node) for this turn's nodes, waits for all threads, and returns how many there
  // were.
  template <class Visit>
  LESTEREO_FORMULA int take_turn(Visit visit) {
    const unsigned list = turn_ % Lists;
    const int length = lengths_[list];
    if (threadIdx.x == blockDim.x - 1) lengths_[(turn_ - 1) % Lists] = 0;  // the least busy thread
#pragma unroll 1
    for (int place = threadIdx.x; place < length; place += blockDim.x)
      visit(place < head_ ? (lengths_ + list)[Lists * (1 + place)]
                          : (tails_ + list)[Lists * place]);
    __syncthreads();
    ++turn_;
    return length;
  }

 private:
  int *lengths_, *tails_;
  int head_;
  unsigned turn_ = 0;
};

}  // namespace lestereo
