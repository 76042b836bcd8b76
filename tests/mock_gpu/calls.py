"""The functions that stand in for CUDA's, and how they take its place inside CuPy."""

import collections
import ctypes
import re
import sysconfig
import threading

from tests.emulator.build import compiled

counts = collections.Counter()
"""How often each function was called, and each kernel launched."""
lock = threading.RLock()
_mocks = {}


class DeviceFaultError(Exception):
    """What a GPU would refuse."""


def require(condition, message):
    if not condition:
        raise DeviceFaultError(message)


def replaces(*names):
    """Decorates the stand-in for these functions of CuPy's bindings."""

    def register(function):
        for name in names:

            def locked(*arguments, name=name):
                with lock:
                    counts[name] += 1
                    return function(*arguments)

            _mocks[name] = locked
        return function

    return register


def _trampoline(name, signature):
    """C that calls the Python function `py_NAME`. A callback of ctypes would swallow its errors."""
    result, kinds = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    kinds = [
        kind for kind in kinds.split(", ") if not re.search("^void$|skip_dispatch|opt_args", kind)
    ]
    parameters = ", ".join(f"{kind} a{i}" for i, kind in enumerate(kinds))
    formats = "".join("O" if "PyObject" in kind else "L" for kind in kinds)
    values = "".join(f", {'(long long)' * (form == 'L')}a{i}" for i, form in enumerate(formats))
    if "*" in result:
        result, at_exit, finish = "PyObject*", "Py_RETURN_NONE", "return r"
    else:
        failure = 0 if result == "intptr_t" else -2 if name == "funcGetAttribute" else -1
        at_exit = "return 0"
        finish = f"if (!r) return {failure}; auto v = PyLong_AsLongLong(r); Py_DECREF(r); return v"
    return f"""
        PyObject* py_{name};
        {result} c_{name}({parameters}) {{
            if (!Py_IsInitialized()) {at_exit};
            PyObject* r = PyObject_CallFunction(py_{name}, "({formats})"{values});
            {finish};
        }}"""


def install(*modules):
    """CuPy's compiled modules fetch these functions from capsules, when they are first imported."""
    python = ctypes.PyDLL(None)
    capsule_name, new_capsule = python.PyCapsule_GetName, python.PyCapsule_New
    capsule_name.restype, capsule_name.argtypes = ctypes.c_void_p, [ctypes.py_object]
    new_capsule.restype, new_capsule.argtypes = ctypes.py_object, [ctypes.c_void_p] * 3
    homes = {name: each for each in modules for name in _mocks if name in each.__pyx_capi__}
    assert homes.keys() == _mocks.keys(), _mocks.keys() - homes.keys()
    signatures = {name: capsule_name(home.__pyx_capi__[name]) for name, home in homes.items()}
    body = "".join(_trampoline(n, ctypes.string_at(s).decode()) for n, s in signatures.items())
    text = f'#include "{sysconfig.get_path("include")}/Python.h"\nextern "C" {{{body}}}'
    library = ctypes.PyDLL(str(compiled("trampolines", text, "-shared", "-fPIC")))
    for name, home in homes.items():
        python.Py_IncRef(ctypes.py_object(_mocks[name]))  # it is called until the very end
        ctypes.py_object.in_dll(library, f"py_{name}").value = _mocks[name]
        address = ctypes.cast(getattr(library, f"c_{name}"), ctypes.c_void_p)
        home.__pyx_capi__[name] = new_capsule(address, signatures[name], None)
        setattr(home, name, _mocks[name])  # for callers in Python
