"""Settings for the tables that describe the training sample."""

from typing import Self

from pydantic import Field, model_validator

from creditlake.config.base import Section


class Analysis(Section):
    """Which tables describe the features and the scores at a refit, and how many rows they use."""

    describe: bool = True  # whether each feature and each score is described
    pairs: list[tuple[str, str]] = []
    bins: int = Field(4, ge=2, le=10)
    max_rows: int = Field(50_000, ge=500)

    @property
    def features(self) -> list[str]:
        """The features that the pairs name."""
        return [feature for pair in self.pairs for feature in pair]

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if any(first == second for first, second in self.pairs):
            raise ValueError("each of the pairs must name two different features")
        if len(set(self.pairs)) < len(self.pairs):
            raise ValueError("name each of the pairs once")
        return self
