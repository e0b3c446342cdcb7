// A thread of execution with a stack of its own, which runs until it hands over to another.
#pragma once

#include <ucontext.h>

#include <cstddef>

namespace standin {

constexpr std::size_t kStackBytes = 64 * 1024 + 192;  // not a power of two: spreads over the cache

#ifdef __x86_64__
// swapcontext makes a system call at each switch, which is twenty times slower than this.
struct Context {
  void *stack, *frame, *resume;

  void begin(char* bottom, void (*entry)()) {
    stack = bottom + kStackBytes - sizeof(void*), frame = nullptr;
    resume = reinterpret_cast<void*>(entry);
  }
  // Other fibers run during the call, so the compiler must not conclude what it leaves unchanged.
  __attribute__((noipa)) void switch_to(Context* next) {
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

}  // namespace standin
