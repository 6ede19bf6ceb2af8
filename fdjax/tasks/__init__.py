"""What is learnt: a task's targets, loss and scores."""

from fdjax.tasks.task import Classification, Regression, Task

__all__ = ["Classification", "Regression", "Task"]
