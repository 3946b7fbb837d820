"""The report: one offline HTML file, a view of the figures and the result arrays."""

from pipeline.report.page import array_html, figures_html, render_report, summary_html

__all__ = ["array_html", "figures_html", "render_report", "summary_html"]
