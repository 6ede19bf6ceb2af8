"""The jobs that run PyTorch, pfl and NumPy."""
