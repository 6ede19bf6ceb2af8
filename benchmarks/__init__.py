"""fdjax beside what one would use instead. Run it with `make bench`.

`sections` choose the work and print the tables. `ours` and `peers` do the work, always in fresh
processes, so the main process loads neither JAX nor PyTorch and holds no accelerator.
"""
