from beartype import beartype


def check(function):
    """Check a function's annotations, where that can be done.

    JAX rebuilds pytrees around placeholder leaves, which rules out constructors, and beartype
    cannot resolve `Self` for a method on its own.
    """
    exempt = "__init__" in function.__qualname__ or "Self" in repr(function.__annotations__)
    return function if exempt else beartype(function)
