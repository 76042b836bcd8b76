// The sanitizers' scheduler: a program that replays launches, with an OS thread for each CUDA
// thread and all blocks at once. Threads are kept, as ThreadSanitizer is slow to start them.
//
// A request on standard input is a line "KERNEL BLOCKS GROUPS THREADS SHARED ARGUMENTS". Then, for
// each argument, comes a word that says whether it is an array, then its value, or else its size
// and its bytes. The reply on standard output is the arrays, and a full stop.

#include <semaphore.h>

#include <barrier>
#include <cstdio>
#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "registry.h"

thread_local unsigned long long (*block_memory)[];

// CUDA defines a volatile read that races with an atomic, so ThreadSanitizer is told of none.
extern "C" __attribute__((no_sanitize("thread"))) void __tsan_volatile_read4(void*) {}
extern "C" __attribute__((no_sanitize("thread"))) void __tsan_volatile_read8(void*) {}

namespace emulator {

struct Warp {
    std::barrier<> barrier{32};
    uint64_t words[2][32];
};

struct Block {
    std::barrier<> barrier{blockDim.x};
    Warp warps[32];
};

static thread_local Block* block;
static thread_local unsigned exchanges;

void block_barrier() { block->barrier.arrive_and_wait(); }

const uint64_t* exchange(unsigned, uint64_t mine) {
    Warp& warp = block->warps[threadIdx.x / 32];
    uint64_t* words = warp.words[exchanges++ % 2];
    words[threadIdx.x % 32] = mine;
    warp.barrier.arrive_and_wait();
    return words;
}

void before_atomic(const void*) {}
void note_failed_swap() {}

// Each has signals of its own, so that one's start is not ordered after another's end.
struct Worker {
    sem_t start, end;
    std::function<void()> job;

    Worker() {
        sem_init(&start, 0, 0), sem_init(&end, 0, 0);
        std::thread([this] {
            for (;;) sem_wait(&start), job(), sem_post(&end);
        }).detach();
    }
};

static void launch(const Kernel& kernel, size_t shared, const uint64_t* words) {
    static auto& workers = *new std::deque<Worker>;
    std::deque<Block> blocks(gridDim.x * gridDim.y);
    const size_t count = blocks.size() * blockDim.x;
    while (workers.size() < count) workers.emplace_back();
    std::vector<void*> memories;
    while (memories.size() < blocks.size()) memories.push_back(new_shared_memory(shared));
    for (unsigned i = 0; i < count; ++i)
        workers[i].job = [&, index = i / blockDim.x, t = i % blockDim.x] {
            block = &blocks[index], exchanges = 0;
            block_memory = (decltype(block_memory))memories[index];
            blockIdx = {index % gridDim.x, index / gridDim.x};
            threadIdx = {t, 0};
            kernel.call(words);
        };
    for (size_t i = 0; i < count; ++i) sem_post(&workers[i].start);
    for (size_t i = 0; i < count; ++i) sem_wait(&workers[i].end);
    for (void* memory : memories) free(memory);
}

}  // namespace emulator

int main() {
    using namespace emulator;
    char name[100];
    unsigned shared, count;
    blockDim.y = 1;
    while (scanf("%99s %u %u %u %u %u%*c", name, &gridDim.x, &gridDim.y, &blockDim.x, &shared,
                 &count) == 6) {
        // Each array is an allocation of its exact size, so AddressSanitizer sees any step outside.
        std::vector<uint64_t> words;
        std::vector<std::pair<void*, size_t>> arrays;
        for (uint64_t head[2]; words.size() < count && fread(head, sizeof head, 1, stdin);) {
            if (head[0]) {
                arrays.emplace_back(malloc(head[1]), head[1]);
                if (fread(arrays.back().first, 1, head[1], stdin) != head[1]) return 2;
            }
            words.push_back(head[0] ? to_word(arrays.back().first) : head[1]);
        }
        launch(*find_kernel(name), shared, words.data());
        for (auto [bytes, size] : arrays) fwrite(bytes, 1, size, stdout), free(bytes);
        putchar('.'), fflush(stdout);
    }
    _Exit(0);  // without waiting for the workers
}
