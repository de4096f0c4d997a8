"""The one exception that means "the user can fix this"."""

BAD_INPUT = 2  # the exit status that it leads to


class InputError(ValueError):
    """Bad input or a bad setting. The message is one line that names the cause and the remedy."""
