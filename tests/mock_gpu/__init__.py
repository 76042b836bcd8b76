"""Real CuPy, over two mock GPUs whose kernels run in the emulator.

CuPy keeps its own memory pool, streams, NVRTC and packing of arguments. Only the CUDA runtime and
driver beneath it are replaced, and CuPy's own kernels, by NumPy. Queued work runs as late as it
may: when the host waits for it. So whatever is not ordered, or is let go too soon, gives a wrong
answer.

`tests.mock_gpu.plugin` installs it, which must come before anything imports CuPy:

    pytest -p tests.mock_gpu.plugin -k cuda
"""
