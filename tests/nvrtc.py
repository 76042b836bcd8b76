"""NVRTC builds the exact source and options that CuPy gets. It needs no GPU."""

from gpusketch.backends.cuda import sources

ARCHITECTURES = (75, 80, 90, 120)
ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


def _built(text, architecture):
    """The log, the PTX and the cubin. Only the log is there if it fails."""
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(text, "kernels.cu", [], [])
    options = [*sources.OPTIONS, *ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    try:
        nvrtc.compileProgram(program, options)
        return nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode(), nvrtc.getCUBIN(program)
    except nvrtc.NVRTCError:
        return f"error: {nvrtc.getProgramLog(program)}", "", b""
    finally:
        nvrtc.destroyProgram(program)


def compiled(text, architecture):
    """The log, which has ptxas's report, and the PTX."""
    return _built(text, architecture)[:2]


def cubin(text, architecture):
    log, _, image = _built(text, architecture)
    assert image, log
    return image + b"\0"  # CuPy drops the last byte, as if it ended a string
