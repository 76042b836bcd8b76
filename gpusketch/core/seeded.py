"""The base of everything that has a seed and a device, and can be copied, compared and saved."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np

from gpusketch.backends.devices import Device, resolve
from gpusketch.backends.interface import Array, Backend, DType, HostArray
from gpusketch.core import checks, guards, kinds, notebook, saved

if TYPE_CHECKING:
    from typing_extensions import Self

Layout: TypeAlias = dict[str, tuple[tuple[int | None, ...], DType]]
"""The shape and type of each array of a state. None stands for any length."""


class Seeded:
    """An object that is wholly defined by its constructor's parameters and some state arrays.

    A class names its `kind` in its definition, for the saved format. It overrides `_parameters`,
    and if it has state, also `_layout`, `_state` and `_restore`.
    """

    _kind: ClassVar[str]
    _note_layout: ClassVar[Layout] = {}
    """Arrays that the saved form may have besides the state. They do not count for equality."""

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            cls._kind = kind
            kinds.register(kind, cls)

    def __init__(self, *, seed: int = 0, device: Device = "auto") -> None:
        self._seed = checks.integer("seed", seed, 0, 2**64 - 1)
        self._backend = resolve(device)
        self._lock = guards.Lock()

    def _parameters(self) -> dict[str, Any]:
        """The constructor's arguments other than the device, as JSON values."""
        return {"seed": self._seed}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        """The state that these parameters imply, without allocating it."""
        return {}

    @property
    def _state_backend(self) -> Backend:
        """Where the arrays of `_state` live.

        A sketch whose device boils each batch down to a few items sets it to `HOST`.
        """
        return self._backend

    def _state(self) -> dict[str, Array]:
        return {}

    def _restore(self, state: dict[str, Array]) -> None:
        """Take ownership of arrays on `_state_backend`."""

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        """Say what is wrong with a loaded state, or return None if a stream could produce it."""
        return None

    def _notes(self) -> dict[str, HostArray]:
        """The arrays of `_note_layout` to save."""
        return {}

    def _read_notes(self, notes: dict[str, HostArray]) -> None:
        """Called after `_restore` by the loader. Raises ValueError if they do not fit."""

    def _snapshot(self) -> dict[str, HostArray]:
        """A copy of the state, on the host."""
        with self._lock:
            state = {
                name: self._state_backend.download(array) for name, array in self._state().items()
            }
            return {name: array.copy() for name, array in state.items()}

    @property
    def seed(self) -> int:
        """It fixes the hash functions and any other random choices, alike on every device."""
        return self._seed

    @property
    def device(self) -> str:
        """Where the work is done: ``"cuda:N"``, ``"cpu"`` or ``"numpy"``."""
        return self._backend.name

    @property
    def nbytes(self) -> int:
        """The size of the state, without the few words that define the hash functions."""
        return sum(array.nbytes for array in self._state().values())

    def to(self, device: Device) -> Self:
        """Copy this object to a device.

        Parameters
        ----------
        device
            ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

        Returns
        -------
        Self
            An independent copy, also if the device is the same.

        Raises
        ------
        ValueError
            If there is no such kind of device.
        RuntimeError
            If the device cannot be used.
        MemoryError
            If it has no room for the state.
        """
        result = type(self)(**self._parameters(), device=device)
        with self._lock:
            target, state = result._state_backend, result._state()
            for name, array in self._state().items():
                if state[name].shape != array.shape:
                    state[name] = target.empty(array.shape, array.dtype)
                target.assign(state[name], target.fetch(array, self._state_backend))
        result._restore(state)
        return result

    def copy(self) -> Self:
        """Copy this object.

        Returns
        -------
        Self
            An independent copy on the same device.
        """
        return self.to(self._backend)

    def to_bytes(self) -> bytes:
        """Serialise this object, for `gpusketch.from_bytes` to read on any device.

        Returns
        -------
        bytes
            The saved form. Equal objects give equal bytes, unless their float counters have
            rounded very differently.
        """
        with self._lock:
            arrays = self._snapshot() | self._notes()
        return saved.encode(saved.Record(self._kind, self._parameters(), arrays))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this object to a file, for `gpusketch.load` to read on any device.

        Parameters
        ----------
        path
            The file. If it exists, it is replaced in one step, so a crash cannot leave half of it.

        Raises
        ------
        OSError
            If the file cannot be written.
        """
        with saved.replacing(path) as file:
            file.write(self.to_bytes())

    def __eq__(self, other: object) -> bool:
        """Whether the kind, parameters and state are the same. The device does not count."""
        if not isinstance(other, Seeded):
            return NotImplemented
        if (self._kind, self._parameters()) != (other._kind, other._parameters()):
            return False
        with guards.both(self._lock, other._lock):
            ours, theirs = self._snapshot(), other._snapshot()
        return all(np.array_equal(ours[name], theirs[name]) for name in ours)

    def __repr__(self) -> str:
        arguments = {**self._parameters(), "device": self.device}
        listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        return f"{type(self).__name__}({listed})"

    def _repr_html_(self) -> str:
        """What a notebook shows: the parameters, the size and the answers."""
        return notebook.as_html(repr(self), self.nbytes, self._answers_to_show)

    def _answers_to_show(self) -> dict[str, Any]:
        return {}

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return from_bytes, (self.to_bytes(),)


def _fits(layout: Layout, found: Layout) -> bool:
    def fits(name: str) -> bool:
        (shape, dtype), (found_shape, found_dtype) = layout[name], found[name]
        return dtype == found_dtype and (
            shape == found_shape or (shape, len(found_shape)) == ((None,), 1)
        )

    return layout.keys() == found.keys() and all(map(fits, layout))


def from_bytes(data: bytes | bytearray | memoryview, *, device: Device = "auto") -> Any:
    """Rebuild a sketch of any kind from the result of its ``to_bytes()``.

    Parameters
    ----------
    data
        The saved form.
    device
        Where to put the sketch. It need not be the device that it was saved from.

    Returns
    -------
    Sketch, projection or hash function
        An object of the class that was saved, equal to the one that was saved.

    Raises
    ------
    ValueError
        If the bytes are cut short, altered, or from a newer format.

    Examples
    --------
    >>> import gpusketch as gs
    >>> gs.from_bytes(gs.HyperLogLog(10).to_bytes(), device="numpy")
    HyperLogLog(precision=10, seed=0, device='numpy')
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"from_bytes takes bytes, got {type(data).__name__}. For a path, use load.")
    backend = resolve(device)
    kind, parameters, arrays = saved.decode(bytes(data))
    cls: type[Seeded] = kinds.class_of(kind)
    found = {name: (array.shape, array.dtype) for name, array in arrays.items()}
    try:
        # Shapes first: a header alone must not be able to ask for a huge allocation.
        noted = {name: each for name, each in cls._note_layout.items() if name in found}
        if not _fits(cls._layout(parameters) | noted, found):
            raise ValueError(f"its arrays are {found}")
        result = cls(**parameters, device=backend)
        if result._parameters() != parameters:
            raise ValueError("some are missing")
    except (KeyError, TypeError, ValueError) as error:
        raise saved.damaged(f"the parameters {parameters} do not fit ({error})") from None
    notes = {name: arrays.pop(name).copy() for name in noted}
    if cause := result._find_invalid_state(arrays):
        raise saved.damaged(cause)
    result._restore(
        {name: result._state_backend.upload(array.copy()) for name, array in arrays.items()}
    )
    try:
        result._read_notes(notes)
    except ValueError as error:
        raise saved.damaged(f"its notes do not fit ({error})") from None
    return result


# Pickles name this function, so it goes by its public address, which cannot move.
from_bytes.__module__ = "gpusketch"


def load(path: str | os.PathLike[str], *, device: Device = "auto") -> Any:
    """Read a sketch of any kind from a file that its ``save`` wrote.

    Parameters
    ----------
    path
        The file.
    device
        Where to put the sketch. It need not be the device that it was saved from.

    Returns
    -------
    Sketch, projection or hash function
        An object of the class that was saved, equal to the one that was saved.

    Raises
    ------
    OSError
        If the file cannot be read.
    ValueError
        If it is cut short, altered, or from a newer format.
    """
    if isinstance(path, bytes | bytearray) and 0 in path:  # no path has a zero byte
        raise ValueError("load takes a path. For the bytes of a saved sketch, use from_bytes.")
    backend = resolve(device)
    with open(os.fspath(path), "rb") as file:
        data = file.read()
    try:
        return from_bytes(data, device=backend)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
