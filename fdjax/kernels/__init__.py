"""The inner loops: in C++ for a CPU, and in pure JAX for any hardware."""

__all__: list[str] = []
