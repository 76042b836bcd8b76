"""Errors of choosing a device."""


class NoGpuError(RuntimeError):
    """There is no GPU to try, as opposed to one that is broken."""
