"""The one error that fdjax raises for something that the user can put right."""


class InputError(ValueError):
    """A wrong setting or file. The message names the cause and the remedy."""


def cause_of(error: Exception) -> str:
    """An error in a user's code, as a message quotes it: its type and its first line."""
    first = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first}"
