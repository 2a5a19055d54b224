"""Changes to other libraries that can be undone, and that wait until a module is imported."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class Patches:
    """A set of changes. It is an import finder as well, to see the modules that it waits for."""

    def __init__(self) -> None:
        self._undo = ExitStack()
        self._waiting: dict[str, Callable[[Any], None]] = {}
        sys.meta_path.insert(0, self)
        self._undo.callback(sys.meta_path.remove, self)

    def undo(self) -> None:
        """Take back every change, the latest first."""
        self._undo.close()

    def set_attribute(self, owner: Any, name: str, value: Any) -> None:
        """Replace an attribute that a module or a class has, or that the class inherits."""
        if name in vars(owner):
            self._undo.callback(setattr, owner, name, vars(owner)[name])
        else:
            self._undo.callback(delattr, owner, name)
        setattr(owner, name, value)

    def register(self, factory: Any, name: str, create: Callable[..., Any], doc: str) -> None:
        """Replace an entry of one of Pyomo's factories, if it has one of that name."""
        if name in factory:
            # The newer factory's own `register` would write to the classic one too.
            for table, entry in ((factory._cls, create), (factory._doc, doc)):
                self._undo.callback(table.__setitem__, name, table[name])
                table[name] = entry

    def when_imported(self, name: str, change: Callable[[Any], None]) -> None:
        """Call `change(module)` now if the module is loaded, or else as soon as it is."""
        if sys.modules.get(name) is None:
            self._waiting[name] = change
        else:
            change(sys.modules[name])

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name not in self._waiting:
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        finders = [finder for finder in later if hasattr(finder, "find_spec")]
        spec = next(filter(None, (f.find_spec(name, path, target) for f in finders)), None)
        if spec is not None:
            loader: Any = spec.loader
            execute = loader.exec_module

            def execute_and_change(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == name and name in self._waiting and self in sys.meta_path:
                    self._waiting.pop(name)(module)

            loader.exec_module = execute_and_change
        return spec
