"""The findings as one HTML file that fetches nothing."""

import base64
import io
from html import escape

from matplotlib.figure import Figure

from app.laboratory import summary
from app.laboratory.plots import figures
from millifix.channel.findings import Findings

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; }
img { max-width: 100%; }
table { border-collapse: collapse; margin: 1em 0; }
th, td { padding: 0.15em 0.7em; text-align: right; border-bottom: 1px solid #ddd; }
.warning { background: #fff3cd; padding: 0.6em 1em; }
"""


def as_html(findings: Findings, title: str) -> str:
    tables = {"Fade": summary.fades, "Envelope": summary.models, "Position": summary.positions}
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>',
        f"<style>{_STYLE}</style><h1>{escape(title)}</h1><p>{summary.opening(findings)}</p>",
        *(f'<p class="warning">{escape(warning)}</p>' for warning in findings.warnings),
    ]
    for heading, caption, figure in figures(findings):
        parts.append(f"<h2>{heading}</h2><p>{escape(caption)}</p>{_image(figure, heading)}")
        if heading in tables:
            parts.append(_table(tables[heading](findings)))
    return "\n".join([*parts, "</html>\n"])


def _image(figure: Figure, name: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return f'<img alt="{name}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'


def _table(rows: summary.Rows) -> str:
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
    )
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
