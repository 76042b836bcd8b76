// The fast scheduler, loaded into Python: a block's threads are fibers that take turns.

#include <setjmp.h>
#include <ucontext.h>

#include <memory>
#include <vector>

#include "flush_to_zero.h"
#include "registry.h"

thread_local unsigned long long (*block_memory)[];

namespace emulator {

constexpr size_t STACK_BYTES = 32 * 1024, GUARD_BYTES = 256;

struct Fiber {
    jmp_buf resume;
    ucontext_t birth;
    std::unique_ptr<char[]> stack;
    bool done;
};

struct Meeting {
    unsigned arrived = 0, round = 0;
};

struct Warp : Meeting {
    uint64_t words[2][32];  // a lane can be one exchange ahead of the others, but not two
};

static std::vector<std::unique_ptr<Fiber>> fibers;
static jmp_buf scheduler;
static Meeting block;
static Warp warps[32];
static const Kernel* running;
static const uint64_t* arguments;
static const char* failure;
static size_t shared_bytes;
static bool contended;
static uint64_t progress, global_atomics, failed_swaps;

// longjmp, because swapcontext makes a system call at each switch.
static void yield() {
    if (!_setjmp(fibers[threadIdx.x]->resume)) _longjmp(scheduler, 1);
}

static void live() {
    for (;;) {
        running->call(arguments);
        fibers[threadIdx.x]->done = true;
        ++progress;
        yield();
    }
}

static void take_turn(Fiber& fiber) {
    if (_setjmp(scheduler)) return;
    if (fiber.stack) _longjmp(fiber.resume, 1);
    fiber.stack.reset(new char[STACK_BYTES]);
    getcontext(&fiber.birth);
    fiber.birth.uc_stack = {fiber.stack.get(), 0, STACK_BYTES};
    makecontext(&fiber.birth, live, 0);
    setcontext(&fiber.birth);
}

static void meet(Meeting& meeting, unsigned size) {
    const unsigned round = meeting.round;
    ++progress;
    if (++meeting.arrived == size) meeting = {0, round + 1};
    while (meeting.round == round) yield();
}

void block_barrier() { meet(block, blockDim.x); }

const uint64_t* exchange(unsigned mask, uint64_t mine) {
    if (mask != ~0u) failure = "only warp intrinsics of all lanes are emulated";
    Warp& warp = warps[threadIdx.x / 32];
    uint64_t* words = warp.words[warp.round % 2];
    words[threadIdx.x % 32] = mine;
    meet(warp, 32);
    return words;
}

// Left alone, a fiber runs from one barrier to the next, so what it has read is never stale. Under
// contention, every other thread of the block takes a turn between that read and the atomic.
void before_atomic(const void* address) {
    global_atomics += (uintptr_t)address - (uintptr_t)block_memory >= shared_bytes;
    if (contended) ++progress, yield();
}

void note_failed_swap() { ++failed_swaps; }

static void run_block() {
    block = {};
    for (Warp& warp : warps) warp.arrived = 0;
    for (unsigned t = 0; t < blockDim.x; ++t) fibers[t]->done = false;
    for (unsigned left = blockDim.x; left > 0 && !failure;) {
        const uint64_t before = progress;
        // Highest first, so that code which assumes thread 0 goes first is wrong here too.
        for (unsigned t = blockDim.x; t-- > 0;) {
            if (fibers[t]->done) continue;
            threadIdx = {t, 0};
            take_turn(*fibers[t]);
            left -= fibers[t]->done;
        }
        if (progress == before) failure = "deadlock: a barrier or warp intrinsic misses a thread";
    }
}

}  // namespace emulator

extern "C" const char* emulator_signature(const char* name) {
    return emulator::find_kernel(name)->signature;
}

// Returns null, or what went wrong.
extern "C" const char* emulator_launch(const char* name, unsigned blocks, unsigned groups,
                                       unsigned threads, unsigned shared, const uint64_t* words,
                                       uint64_t* atomics) {
    using namespace emulator;
    running = find_kernel(name);
    arguments = words, shared_bytes = shared, failure = nullptr, global_atomics = 0;
    gridDim = {blocks, groups}, blockDim = {threads, 1};
    while (fibers.size() < threads) fibers.push_back(std::make_unique<Fiber>());
    for (unsigned index = blocks * groups; index-- > 0 && !failure;) {
        blockIdx = {index % blocks, index / blocks};
        auto* memory = (unsigned char*)new_shared_memory(shared + GUARD_BYTES);
        block_memory = (decltype(block_memory))memory;
        run_block();
        for (size_t i = shared; i < shared + GUARD_BYTES; ++i)
            if (memory[i] != 0xA5) failure = "a write past the end of shared memory";
        free(memory);
    }
    if (failure) fibers.clear();  // some are stuck inside the kernel
    *atomics = global_atomics;
    return failure;
}

// The same, with contention for atomics, or with subnormals flushed to zero, or both.
extern "C" const char* emulator_launch_with(bool contend, bool flush, uint64_t* swaps_that_failed,
                                            const char* name, unsigned blocks, unsigned groups,
                                            unsigned threads, unsigned shared,
                                            const uint64_t* words, uint64_t* atomics) {
    using namespace emulator;
    const FlushToZero mode(flush);
    contended = contend, failed_swaps = 0;
    const char* result = emulator_launch(name, blocks, groups, threads, shared, words, atomics);
    contended = false, *swaps_that_failed = failed_swaps;
    return result;
}
