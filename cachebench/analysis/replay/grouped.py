"""Each group's part in the outcome of a replay."""

from dataclasses import dataclass
from functools import cached_property

from cachebench.analysis.groups import Group, Grouping
from cachebench.simulator.policy import Cause, Outcome

_CAUSES = tuple(cause.name.lower() for cause in Cause)


@dataclass(frozen=True, eq=False)
class GroupScorer:
    grouping: Grouping
    first_scored: int

    def score(self, outcome: Outcome) -> tuple[Group, ...]:
        causes, missed_bytes = self.grouping.misses(outcome, self.first_scored)
        return tuple(
            Group(
                name,
                self._requests[place],
                int(causes[place].sum()),
                dict(zip(_CAUSES, causes[place].tolist(), strict=True)),
                logged_hit_ratio=self._logged[place],
                missed_bytes=None if missed_bytes is None else int(missed_bytes[place]),
            )
            for place, name in enumerate(self.grouping.names)
        )

    @cached_property
    def _requests(self) -> list[int]:
        return list(map(int, self.grouping.count(self.first_scored)))

    @cached_property
    def _logged(self) -> list[float | None]:
        return self.grouping.logged_hit_ratios(self.first_scored)
