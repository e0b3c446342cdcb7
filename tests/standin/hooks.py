"""Redirects CuPy's CUDA calls to Python objects.

CuPy's compiled modules find each other's functions in a table named `__pyx_capi__` when they are
imported. We swap its entries for small C functions that call Python. The table is private to
Cython, which is why the tests pin CuPy's version.
"""

import ctypes
import importlib
import sys
import sysconfig

from standin.build import shared_library

_PRELUDE = """
#include <Python.h>
#include <cstdint>
#include <type_traits>

static PyObject* boxed(PyObject* object) { return Py_NewRef(object); }
template <class T> static PyObject* boxed(T number) { return PyLong_FromLongLong(number); }

template <class Result, class... Argument>
static Result forward(PyObject* target, Argument... arguments) {
  PyObject* items[] = {boxed(arguments)..., nullptr};
  PyObject* answer = PyObject_Vectorcall(target, items, sizeof...(arguments), nullptr);
  for (PyObject* item : items) Py_XDECREF(item);
  if constexpr (std::is_pointer_v<Result>) {
    return answer;
  } else if constexpr (std::is_floating_point_v<Result>) {
    const Result value = answer ? PyFloat_AsDouble(answer) : 0;
    Py_XDECREF(answer);
    return value;
  } else {
    // Cython's modules look for an exception when they see the declared error value.
    const Result value = answer ? PyLong_AsLongLong(answer) : std::is_same_v<Result, int> ? -1 : 0;
    Py_XDECREF(answer);
    return value;
  }
}
"""

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_new_capsule = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
)(("PyCapsule_New", ctypes.pythonapi))


def _forwarder(name, signature):
    """C++ for a function of a Cython signature such as 'int (intptr_t, int
    __pyx_skip_dispatch)'."""

    def plain(kind):
        return "PyObject*" if "*" in kind else kind

    result, _, rest = signature.partition("(")
    kinds = rest.partition("int __pyx_skip_dispatch")[0].rstrip(")").split(",")
    kinds = [plain(kind) for kind in kinds if kind.strip() not in ("", "void")]
    parameters = ", ".join(f"{kind} p{i}" for i, kind in enumerate(kinds))
    values = "".join(f", p{i}" for i in range(len(kinds)))
    return (
        f'extern "C" {{ PyObject* target_{name}; {plain(result)} hook_{name}({parameters}) '
        f"{{ return forward<{plain(result)}>(target_{name}{values}); }} }}\n"
    )


def intercept(answerers):
    """`answerers` maps 'runtime' and 'driver' to objects whose methods replace those functions."""
    assert "cupy" not in sys.modules, "the stand-in must be installed before CuPy is imported"
    hooks = []
    for module_name, answerer in answerers.items():
        module = importlib.import_module(f"cupy_backends.cuda.api.{module_name}")
        for name in sorted(module.__pyx_capi__.keys() & vars(type(answerer)).keys()):
            hooks.append(
                (module, name, _capsule_name(module.__pyx_capi__[name]), getattr(answerer, name))
            )

    text = _PRELUDE + "".join(
        _forwarder(name, signature.decode()) for _, name, signature, _ in hooks
    )
    library = ctypes.PyDLL(shared_library(text, "-I" + sysconfig.get_paths()["include"]))
    for module, name, signature, method in hooks:
        ctypes.py_object.in_dll(library, f"target_{name}").value = method
        address = ctypes.cast(library[f"hook_{name}"], ctypes.c_void_p)
        module.__pyx_capi__[name] = _new_capsule(address, signature, None)
        setattr(module, name, method)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(hooks))  # CuPy frees memory until the very end
