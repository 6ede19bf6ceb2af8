"""What is measured in a batch's rounds, read late so that the accelerator never waits for it."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from fdjax.core.measures import DIAGNOSTICS, OF_A_LINK, WAYS, beside
from fdjax.core.parts import InputError, Rounds
from fdjax.runtime.examiner import Answers, Examiner
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.state import Info

# Waits for a call's infos, and for the models' answers if they were tested.
Arrival = Callable[[], tuple[Info | None, Answers | None]]

# Columns that only say whether a round, and its test, gave finite numbers.
_FINITE, _TESTED = "<finite>", "<tested>"


class History:
    """A table of measures, and at most one call whose own are still on their way to the host."""

    def __init__(
        self, runs: Sequence[Blueprint], examiner: Examiner, advance: Callable[[int], object]
    ) -> None:
        self._examiner, self._scores, self._config = examiner, examiner.scores, runs[0].config
        self._theirs = {*self._scores, *runs[0].logged}
        diagnostics = (beside(name, self._theirs) for name in DIAGNOSTICS)
        self._names = [_FINITE, *diagnostics, *runs[0].logged, _TESTED, *self._scores]
        self.table = np.full((len(runs), self._config.rounds, len(self._names)), np.nan)
        self.scores: dict[str, Float[np.ndarray, "runs devices"]] = {}  # at the latest evaluation
        self._advance = advance
        self._honest = [run.honest for run in runs]  # its scores are over so many first devices
        self._expected: tuple[int, int, Arrival] | None = None

    def resume(self, rows: Float[np.ndarray, "runs rounds measures"]) -> None:
        """Take in the first rounds. A shorter run was also tested where it ended."""
        complete, every = rows.shape[1], self._config.eval_every or self._config.rounds
        self.table[:, :complete] = rows
        self.table[
            :, np.flatnonzero(np.arange(1, complete + 1) % every), self._names.index(_TESTED) :
        ] = np.nan
        self._advance(complete * len(rows))

    def expect(self, number: int, count: int, arrival: Arrival) -> None:
        """Note that the measures of `count` rounds, up to this one, are on their way."""
        self._expected = number, count, arrival

    def catch_up(self) -> Float[np.ndarray, "runs rounds measures"]:
        """Wait for the rounds that are expected, and return the table with them."""
        if self._expected:
            (number, count, arrival), self._expected = self._expected, None
            infos, answers = arrival()
            for name, values in self._diagnostics(infos).items() if infos else ():
                by_round = np.reshape(values, (len(self.table), -1))[:, :count]
                self.table[:, number - count : number, self._names.index(name)] = by_round
            for name, values in self._tested(answers).items() if answers else ():
                self.table[:, number - 1, self._names.index(name)] = values
            self._advance(count * len(self.table))
        return self.table

    def ended(self) -> tuple[list[Rounds], Bool[np.ndarray, " runs"]]:
        """Each run's measures, which are NaN from where it diverged, and whether it never did."""
        columns = dict(zip(self._names, np.moveaxis(self.catch_up(), -1, 0), strict=True))
        is_finite = (columns.pop(_FINITE) == 1) & (columns.pop(_TESTED) != 0)
        healthy = np.logical_and.accumulate(is_finite, axis=1)
        self.table[~healthy] = np.nan
        by_run = [
            {name: rows[run] for name, rows in columns.items()} for run in range(len(healthy))
        ]
        return list(by_run), healthy[:, -1]

    def _diagnostics(self, info: Info) -> dict[str, ArrayLike]:
        found: dict[str, ArrayLike] = {_FINITE: info.finite, "loss": info.loss}
        for way, link in zip(WAYS, (info.up, info.down), strict=True):
            if link is not None:
                found |= {beside(f"{n}_{way}", self._theirs): getattr(link, n) for n in OF_A_LINK}
        if unforeseen := info.logged.keys() - {*self._names}:
            raise InputError(
                f"fdjax.log is called for {min(unforeseen)} in a later round, and not in the "
                "first. Call it in every round, under jax.lax.cond if some have no value."
            )
        return found | {beside(n, self._theirs): v for n, v in info.timed.items()} | info.logged

    def _tested(self, answers: Answers) -> dict[str, ArrayLike]:
        """Away from the test set, a device may have no examples, and is then left out."""
        self.scores, found = self._examiner.scored(answers), {}
        for name, (place, measure) in self._scores.items():
            honest = (each[:n] for each, n in zip(self.scores[name], self._honest, strict=True))
            known = [each if place == "test" else each[~np.isnan(each)] for each in honest]
            found[name] = np.array(
                [measure.reduce(each) if len(each) else np.nan for each in known]
            )
        return {_TESTED: np.isfinite(next(iter(found.values()))), **found}
