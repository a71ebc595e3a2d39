"""Pickling for objects that wrap a native one."""

from typing import Any

VERSION = 2
# What `_build` sets.
REBUILT = ("_native", "_recipe", "_derivation")


class Rebuilt:
    """Is pickled without its native part, which `_build` makes again from the plain `_arguments`."""

    _native: Any

    def _arguments(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def _build(self, *arguments: Any) -> None:
        raise NotImplementedError

    def _migrate(self, *arguments: Any) -> None:
        """Builds it from the arguments of version 1."""
        self._build(*arguments)

    def __getstate__(self) -> dict[str, Any]:
        attributes = {name: value for name, value in vars(self).items() if name not in REBUILT}
        return {"version": VERSION, "arguments": self._arguments(), "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > VERSION:
            raise ValueError(f"this {type(self).__name__} was pickled by a later release of parcq; upgrade")
        (self._migrate if state["version"] == 1 else self._build)(*state["arguments"])
        vars(self).update((name, own) for name, own in state["attributes"].items() if name not in REBUILT)
