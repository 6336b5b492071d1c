"""What the registry raises when it works, but its contents rule out what was asked."""

from sorfd._errors import SorfdError


class ConflictError(SorfdError):
    """The change would give a name another meaning, or would break a model's callers."""


class NotFoundError(SorfdError):
    """There is no such model, or the model has no such version."""
