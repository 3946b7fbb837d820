"""The report: one offline HTML file, a view of the figures and the result arrays."""

from pipeline.report.page import render_report, summary_html

__all__ = ["render_report", "summary_html"]
