"""Gives a public name's object the public module, so that no pickle names a private one."""

from __future__ import annotations

from typing import Any


def claim_exports(namespace: dict[str, Any]) -> None:
    for name in namespace["__all__"]:
        namespace[name].__module__ = namespace["__name__"]
