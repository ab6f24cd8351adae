"""What lets a command start quickly. It acts on the whole process, so the Python calls do none of it."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, util

# SciPy touches every part of NumPy as it loads, and uses neither of these.
_UNUSED = ("f2py", "testing")


@contextmanager
def importing(one_thread: bool = False) -> Iterator[None]:
    """Modules last as long as the process, so no time is spent on looking for garbage among them.

    A command that holds BLAS to `one_thread` need not wait for it to start others.
    """
    known = len(sys.modules)
    gc.disable()
    try:
        if "numpy" not in sys.modules:
            os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or it reads every package's metadata
            if one_thread:
                os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
            for name in _UNUSED:
                _load_on_use("numpy", name)
        yield
    finally:
        if len(sys.modules) > known:
            gc.freeze()
        gc.enable()


def _load_on_use(package: str, name: str) -> None:
    parent, spec = import_module(package), util.find_spec(f"{package}.{name}")
    if spec and spec.loader and spec.name not in sys.modules:
        spec.loader = util.LazyLoader(spec.loader)
        sys.modules[spec.name] = module = util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(parent, name, module)
