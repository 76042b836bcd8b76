"""Errors in a batch, which carry their position and role for callers that know more about it.

They are Python's own exceptions, with a `Fault` attached.
"""

from __future__ import annotations

import decimal
import reprlib
from typing import Any, Literal, NamedTuple, TypeVar

E = TypeVar("E", bound=Exception)

_KEYS = (
    "Keys are integers, floats, strings, bytes, decimals, UUIDs, timestamps, times or durations: "
    "one alone, or a list, set, range or generator, a NumPy, CuPy or DLPack array, or one pandas, "
    "Polars or Arrow column. For a key of several parts, use gs.composite(a, b)."
)
_NUMBERS = "Pass integers, floats or decimals: one alone, or a list, array or column of them."


class Role(NamedTuple):
    """The part that a column plays in the call that reads it: keys, values or weights."""

    use: Literal["key", "value", "weight"]
    """Which of a type's meanings in `policy` applies."""
    noun: str
    """What the user calls one item."""
    plural: str


KEY = Role("key", "key", "keys")
VALUE = Role("value", "value", "values")
WEIGHT = Role("weight", "weight", "weights")


def key_role(noun: str) -> Role:
    """The role of keys that messages call by another noun, such as a graph's "vertex"."""
    return Role("key", noun, "keys")


class Fault(NamedTuple):
    """What is wrong with a batch, kept in parts so that a caller can reword the message.

    The message is `subject`, the position written as `place`, and `predicate`. If a sketch of
    another `dtype` would take the item, the message ends by suggesting it.
    """

    role: Role
    position: int | None
    """The item's index in the batch, in C order. None if the whole batch is at fault, or if the
    input was a single item."""
    subject: str
    predicate: str
    dtype: str | None = None
    place: str = "at position {}"

    def message(self, where: str | None = None, remedy: str | None = None) -> str:
        """The whole text. `where` replaces the position, and `remedy` the advice on `dtype`."""
        if self.position is not None:
            where = where or self.place.format(self.position)
        if self.dtype is not None:
            spelled = repr(self.dtype) if "[" in self.dtype else f"np.{self.dtype}"
            remedy = f"{remedy or f'create it with dtype={spelled}'}."
        return " ".join(filter(None, (self.subject, where, self.predicate, remedy)))

    def error(self, kind: type[E]) -> E:
        """An exception of type `kind` that carries this fault."""
        error = kind(self.message())
        error.__dict__["_fault"] = self
        return error


def fault_of(error: BaseException) -> Fault | None:
    """The `Fault` that an exception carries, if any."""
    return error.__dict__.get("_fault")


def move(error: BaseException, places: Any) -> None:
    """Change an error's position from one in some rows to one in the batch that holds them.

    `places` gives the position in the batch of each of those rows.
    """
    fault = fault_of(error)
    if fault is not None and fault.position is not None:
        fault = error.__dict__["_fault"] = fault._replace(position=int(places[fault.position]))
        error.args = (fault.message(),)


def short_repr(item: Any) -> str:
    """A short form of an item, for a message."""
    if isinstance(item, int) and item.bit_length() > 128:
        return f"{decimal.Decimal(item):.6e}"
    return reprlib.repr(item) if isinstance(item, str | bytes | tuple) else f"{item!s:.60}"


def bad_type(role: Role, found: str, position: int | None = None) -> TypeError:
    """The error for a container or an item of an unsupported type, which `found` describes."""
    if role.use != "key":
        fault = Fault(role, position, f"cannot use {found}", f"as {role.plural}. {_NUMBERS}")
    else:
        fault = Fault(role, position, f"cannot use {found}", f"as keys. {_KEYS}", place="(at {})")
    return fault.error(TypeError)


def bad_unicode(position: int) -> ValueError:
    predicate = "is not valid Unicode: it holds half of a surrogate pair. Repair it, or pass bytes."
    return Fault(KEY, position, "the string", predicate).error(ValueError)
