"""With this folder on its path, a process that imports CuPy finds an emulated GPU."""

import builtins
import os

_import = builtins.__import__


def _importing(name, *arguments, **keywords):
    if name.partition(".")[0] == "cupy":
        builtins.__import__ = _import
        import mock_runtime

        mock_runtime.install(os.environ["EMULATED_GPU"])
    return _import(name, *arguments, **keywords)


builtins.__import__ = _importing
