"""What a reader tells of a file, beside its content."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Account:
    """Lines for the user, each of which names its file. All of them reach a check's verdict.

    Attributes:
        read: which field was taken for what.
        guessed: what the file does not say, and what stands in for it.
        unread: what it holds and was not used, with the flag that would use it.
    """

    read: list[str] = field(default_factory=list)
    guessed: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)

    def __add__(self, other: "Account") -> "Account":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Account(*(list(dict.fromkeys([*own, *more])) for own, more in pairs))

    @property
    def warnings(self) -> list[str]:
        return [*self.unread, *self.guessed]

    def to_texts(self) -> dict[str, str]:
        """As a city or a map stores it."""
        return {name: "\n".join(lines) for name, lines in vars(self).items() if lines}

    @classmethod
    def from_texts(cls, texts: Mapping[str, str]) -> "Account":
        return cls(*(texts.get(name, "").splitlines() for name in vars(cls())))
