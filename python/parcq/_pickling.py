"""Pickling for objects that wrap a native one."""

from typing import Any

from ._migration import VERSION, migrate

# What `_build` sets, or once did.
REBUILT = ("_native", "_recipe", "_derivation")


class Rebuilt:
    """Is pickled without its native part, which `_build` makes again from the plain `_arguments`."""

    _native: Any

    def _arguments(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def _build(self, *arguments: Any) -> None:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        attributes = {name: value for name, value in vars(self).items() if name not in REBUILT}
        return {"version": VERSION, "arguments": self._arguments(), "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._build(*migrate(type(self), state["version"], state["arguments"]))
        vars(self).update((name, value) for name, value in state["attributes"].items() if name not in REBUILT)
