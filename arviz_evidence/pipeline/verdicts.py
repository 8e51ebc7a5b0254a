"""Add to a method's row all that bears on it from outside: the input, the search and the draws."""

from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.diagnostics.error_budget import ErrorBudget, check_error
from arviz_evidence.findings import Findings
from arviz_evidence.options import ANNEALED, REFERENCE_METHODS
from arviz_evidence.pipeline.judging import compared
from arviz_evidence.pipeline.mode_report import note_of_faulty_draws
from arviz_evidence.pipeline.reference_methods import alternative_to
from arviz_evidence.pipeline.stage import Stage
from arviz_evidence.results.rows import Row
from arviz_evidence.search.found import UNMIXED, Search


@dataclass(frozen=True)
class Context:
    """What the stages before the estimators found. `of_modes` holds for every method."""

    search: Search
    stage: Stage
    of_modes: Findings

    def judge(self, method: str, row: Row) -> Row:
        """Complete the row of a method that rests on the draws, and so shares their faults."""
        sample = self.search.sample
        row = replace(row, budget=row.budget + self.stage.budget + self._unseen)
        row = row.preceded(sample.findings + self.stage.of_draws + self.of_modes)
        if method in REFERENCE_METHODS and not np.isnan(row.log_evidence):
            row = row.checked(
                check_error(row.budget, sample.n_given, alternative_to(method, sample))
            )
        return self._about_own_draws(row) if self.search.is_own else row

    def with_annealed(self, rows: dict[str, Row], annealed: Row) -> dict[str, Row]:
        """Add the annealed row, which makes up for faulty draws, and hold the others to it."""
        if np.isnan(annealed.log_evidence):
            return rows | {ANNEALED: annealed}
        stage = self.stage
        sample = self.search.sample
        shared = stage.budget
        if stage.start is not None and stage.start.is_faulty:
            shared = ErrorBudget(constants=shared.constants)
        annealed = replace(annealed, budget=annealed.budget + shared + self._unseen)
        faults = () if self.search.is_own else stage.of_draws.problems
        of_draws = Findings(statistics=stage.of_draws.statistics) + note_of_faulty_draws(faults)
        annealed = annealed.preceded(sample.findings + self.of_modes).checked(of_draws)
        if annealed.reliable:
            annealed = annealed.checked(check_error(annealed.budget, sample.n_given, ""))
        if annealed.reliable:
            remedy = f"Use {ANNEALED}."
            rows = {name: compared(row, annealed, ANNEALED, remedy) for name, row in rows.items()}
        return rows | {ANNEALED: annealed}

    @property
    def _unseen(self) -> ErrorBudget:
        return ErrorBudget(unseen_mass=self.search.unseen_mass**2)

    def _about_own_draws(self, row: Row) -> Row:
        """Advice on how to sample does not apply to draws that we made, so say what does."""
        faults = self.stage.of_draws.problems
        if not faults:
            return row
        others = tuple(text for text in row.findings.problems if text not in faults)
        return replace(row, findings=replace(row.findings, problems=UNMIXED.problems + others))
