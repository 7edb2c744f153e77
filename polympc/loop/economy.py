"""What a controller's economic terms come to over a whole run."""

from dataclasses import dataclass

import numpy as np

from polympc.controllers.settings import LawSettings
from polympc.problem.problem import Problem


@dataclass(frozen=True)
class Economy:
    """Prices by variable, which are negative for what is maximized."""

    prices: dict[str, float]
    terminal_prices: dict[str, float]

    @classmethod
    def of(cls, settings: LawSettings, problem: Problem) -> "Economy":
        """Among the plant's variables."""
        groups = settings.prices(), settings.terminal_prices()
        return cls(*({name: price for name, price in own.items() if name in problem.variables} for own in groups))

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def names(self) -> list[str]:
        return list(self.terminal_prices | self.prices)

    @property
    def sign(self) -> float:
        """-1 if its first term is maximized."""
        return float(np.sign(next(iter((self.terminal_prices or self.prices).values()))))

    def cost(self, values: np.ndarray, problem: Problem) -> float:
        """From every variable at each sample: the mean, or with terminal terms, those and the sum over the samples."""
        stages, ends = (
            values[:, problem.rows(list(own))] @ list(own.values()) for own in (self.prices, self.terminal_prices)
        )
        return float(ends[-1] + stages[1:].sum() if self.terminal_prices else stages.mean())

    @property
    def title(self) -> str:
        """Of `sign` times the cost."""

        def terms(prices: dict[str, float], kind: str) -> str:
            weights = {name: self.sign * price for name, price in prices.items()}
            return "".join(
                f"{' less ' if w < 0 else ' plus '}{kind}{f'{abs(w):g} ' * (abs(w) != 1)}{name}"
                for name, w in weights.items()
            )

        if self.terminal_prices:
            return (terms(self.terminal_prices, "final ") + terms(self.prices, "summed ")).removeprefix(" plus ")
        return "mean " + terms(self.prices, "").removeprefix(" plus ")
