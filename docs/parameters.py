"""Rewrite the table that ends parameters.md, from the declarations. Run by `make parameters`."""

from pathlib import Path

from ssl_slam.config import Config

PAGE = Path(__file__).with_suffix(".md")
HEADER = "| name | default | unit | range | purpose |\n|---|---|---|---|---|\n"


def current_page() -> str:
    """The page's own text, then a row for each parameter."""
    page = PAGE.read_text(encoding="utf-8").partition(HEADER)[0] + HEADER
    for name, spec in Config().specs().items():
        default = str(spec.default).lower() if isinstance(spec.default, bool) else spec.default
        limits = "{:g} to {:g}".format(*spec.limits) if spec.limits else ""
        page += f"| `{name}` | {default} | {spec.unit} | {limits} | {spec.purpose} |\n"
    return page


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
