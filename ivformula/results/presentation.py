"""A fit as people and other packages read it."""

from __future__ import annotations

from functools import cached_property

from ivformula.errors import DataError
from ivformula.inference.notes import general_notes
from ivformula.report import summary as layout
from ivformula.report.document import Grid, Lines, Summary
from ivformula.results.base import Numbers


class Presentation(Numbers):
    """Kinds of fit add to the summary through the four `_extra` methods."""

    def _extra_header(self) -> list[str]:
        return []

    def _extra_blocks(self) -> list[Grid | Lines]:
        return []

    def _extra_footer(self) -> list[str]:
        return []

    def _extra_notes(self) -> list[str]:
        return []

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self._extra_notes(), *general_notes(self._analysis))))

    @property
    def notes(self) -> list[str]:
        """What to bear in mind about this fit, in plain words."""
        return list(self._notes)

    def summary(self, style: str = "r") -> Summary:
        """The coefficients, tests and notes: text in a terminal, HTML in a notebook."""
        if style.lower() != "r":
            raise DataError(f'"{style}" is not a style of summary. The choices are "r" and "spss".')
        analysis = self._analysis
        blocks = (
            layout.header(analysis, self._extra_header()),
            layout.coefficient_grid(self._coefficient_table()),
            *self._extra_blocks(),
            layout.LEGEND,
            layout.footer(analysis, self.sigma, self._extra_footer()),
        )
        return Summary(layout.title_of(analysis), blocks, self._notes)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
