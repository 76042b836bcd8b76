"""NVRTC builds the exact source and options that CuPy gets. It needs no GPU."""

from gpusketch.backends.cuda import sources

ARCHITECTURES = (75, 80, 90, 120)
ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


def compiled(text, architecture):
    """The log, which has ptxas's report, and the PTX."""
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(text, "kernels.cu", [], [])
    options = [*sources.OPTIONS, *ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    try:
        nvrtc.compileProgram(program, options)
        assert nvrtc.getCUBIN(program)
    except nvrtc.NVRTCError:
        return f"error: {nvrtc.getProgramLog(program)}", ""
    else:
        return nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
    finally:
        nvrtc.destroyProgram(program)
