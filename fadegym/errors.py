"""The errors and warnings that fadegym raises on purpose."""


class InputError(ValueError):
    """A mistake in what the user gave. The message is one line: the cause and what is allowed."""


class TooLargeError(InputError):
    """A valid problem that is past the stated size limit of a method."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message names the command that installs it."""


class ReliabilityWarning(UserWarning):
    """A number was computed, but there is a stated reason not to trust it."""
