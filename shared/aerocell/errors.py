"""The error for input that a user can correct."""

import os
from typing import TypeVar

from pydantic import BaseModel, ValidationError

Model = TypeVar("Model", bound=BaseModel)


class InputError(ValueError):
    """Bad input. The message is one line that names the place and the cause."""


class Failed(Exception):
    """A command has said why it failed, and is to end with status 1."""


def os_cause(error: OSError) -> str:
    """The system's own words, without what asyncio wraps around them."""
    return os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)


def missing_extra(use: str, package: str, extra: str) -> InputError:
    return InputError(f'{use} needs {package}: pip install ".[{extra}]" in the aerocell checkout')


def field_path(location: tuple[int | str, ...]) -> str:
    """A place in a document as users write it, such as `uavs[3].position_m`."""
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")


def faults(error: ValidationError) -> list[tuple[str, str]]:
    """The field and the cause of each fault."""
    return [
        (field_path(fault["loc"]), fault["msg"].removeprefix("Value error, "))
        for fault in error.errors(include_url=False, include_input=False)
    ]


def describe(error: ValidationError) -> str:
    """The first few faults on one line."""
    lines = [f"{field}: {cause}" if field else cause for field, cause in faults(error)]
    more = f" (and {len(lines) - 3} more)" if len(lines) > 3 else ""
    return "; ".join(lines[:3]) + more


def validated(model: type[Model], document: object) -> Model:
    """A document as a model, or an `InputError` that names the field."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise InputError(describe(error)) from None
