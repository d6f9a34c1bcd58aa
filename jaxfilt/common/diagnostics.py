"""Warnings that a program can tell apart, and how a result stores them."""

import json
from collections.abc import Iterable, Sequence
from typing import Any


class Diagnostic(str):
    """A warning's message. Its `code` says which kind it is, and its `subject` the input, output or stage at issue."""

    code: str
    subject: str

    def __new__(cls, code: str, subject: str, message: str) -> "Diagnostic":
        diagnostic = super().__new__(cls, message)
        diagnostic.code, diagnostic.subject = code, subject
        return diagnostic

    def __getnewargs__(self) -> Any:
        return self.code, self.subject, str(self)


def as_attributes(warnings: Iterable[Diagnostic]) -> dict[str, str]:
    """The attributes "warnings", which lists the messages, and "diagnostics", which has their codes too."""
    listed = [{"code": each.code, "subject": each.subject, "message": each} for each in dict.fromkeys(warnings)]
    return {"warnings": json.dumps([each["message"] for each in listed]), "diagnostics": json.dumps(listed)}


def diagnostics_of(result: Any) -> list[Diagnostic]:
    """Those of a Dataset. One that stores only the messages has no codes."""
    if "diagnostics" in result.attrs:
        return [Diagnostic(**each) for each in json.loads(result.attrs["diagnostics"])]
    return [Diagnostic("", "", message) for message in json.loads(result.attrs.get("warnings", "[]"))]


def parted(notes: Sequence[str]) -> tuple[list[str], list[Diagnostic]]:
    """A reader's plain notes, and the warnings among them."""
    warnings = [each for each in notes if isinstance(each, Diagnostic)]
    return [each for each in notes if each not in warnings], warnings
