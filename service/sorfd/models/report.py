"""What training found: how well the model does on rows that it did not see, and why."""

from typing import Annotated, Any, Literal

from pydantic import Field

from sorfd._errors import quoted
from sorfd._validation import Options
from sorfd.inputs.kinds.base import Listed

Task = Literal["classification", "regression"]
Share = Annotated[float, Field(ge=0, le=1)]
Error = Annotated[float, Field(ge=0)]

_MOST_COLUMNS_SHOWN = 40


class ColumnReport(Options):
    """One column of the training rows."""

    name: str = Field(description="Its position, from 0, if the rows had no names.")
    kind: str
    missing: Share = Field(description="The share of the rows that had no value.")
    importance: Share = Field(description="Its share of how far shuffled columns move predictions.")


class Report(Options):
    """How a model was trained, and its error on held-out rows. `print` shows it as text."""

    target: str | None = Field(description="The name of the predicted column.")
    task: Task
    rows: int = Field(ge=1, description="How many rows the model has learnt from.")
    held_out_rows: int = Field(ge=1, description="Each was predicted as if it had been left out.")
    metric: Literal["rmse", "error_rate"]
    error: Error
    linear_error: Error = Field(description="That of ridge regression on the encoded columns.")
    constant_error: Error = Field(description="That of the mean, or of the commonest class.")
    log_loss: Error | None = Field(description="Of the probabilities, if there are classes.")
    columns: Annotated[tuple[ColumnReport, ...], Listed] = Field(description="By importance.")
    warnings: Annotated[tuple[str, ...], Listed]

    def to_document(self) -> dict[str, Any]:
        """Return the report as JSON values."""
        return self.model_dump(mode="json")

    def __str__(self) -> str:
        target = "" if self.target is None else f" of {quoted(self.target)}"
        heading = f"{self.task.capitalize()}{target}, learnt from {self.rows:,} rows."
        warnings = [f"Warning: {text}" for text in self.warnings]
        paragraphs = [[heading], self._error_lines(), self._column_lines(), warnings]
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)

    def _error_lines(self) -> list[str]:
        is_rate = self.metric == "error_rate"
        name = "Misclassified" if is_rate else "Root mean square error"
        lines = [f"{name}, among {self.held_out_rows:,} held-out rows:"]
        errors = {
            "this model": self.error,
            "a linear model": self.linear_error,
            "a constant guess": self.constant_error,
        }
        for label, error in errors.items():
            lines.append(f"  {label:<16}  {f'{error:.1%}' if is_rate else _rounded(error):>9}")
        if self.log_loss is not None:
            lines.append(f"The log loss is {self.log_loss:.3f}.")
        return lines

    def _column_lines(self) -> list[str]:
        shown = self.columns[:_MOST_COLUMNS_SHOWN]
        labels = [quoted(column.name) for column in shown]
        width = max(map(len, ["column", *labels]))
        lines = [f"{'column':<{width}}  kind      missing  importance"]
        for label, column in zip(labels, shown, strict=True):
            shares = f"{column.missing:>7.1%}  {column.importance:>10.1%}"
            lines.append(f"{label:<{width}}  {column.kind:<8}  {shares}")
        if len(shown) < len(self.columns):
            lines.append(f"and {len(self.columns) - len(shown):,} more")
        return lines


def _rounded(error: float) -> str:
    return f"{error:,.0f}" if 1e3 <= error < 1e12 else f"{error:.4g}"
