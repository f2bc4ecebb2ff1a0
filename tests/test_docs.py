"""Run the examples in the README and the manual. Run as a module, rewrite their printed output."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```$)?", re.M | re.S
)


def examples(page, folder):
    """Each example that shows its output, with what it prints now."""
    namespace = {}
    with (
        contextlib.chdir(folder),
        pd.option_context("display.width", 100, "display.max_columns", 20),
    ):
        for match in EXAMPLE.finditer(page.read_text("utf-8")):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(match["code"], page.name, "exec"), namespace)
            if match["shown"] is not None:
                yield (
                    match,
                    "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()),
                )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples_print_what_is_shown(page, tmp_path):
    found = list(examples(page, tmp_path))
    assert found
    for match, printed in found:
        assert printed == match["shown"]


def test_the_readme_s_links_lead_somewhere():
    targets = re.findall(r"\]\(([^)#]+)", PAGES[0].read_text("utf-8"))
    assert [target for target in targets if not (ROOT / target).exists()] == []
    assert {f"docs/{page.name}" for page in PAGES[1:]} - set(targets) == {"docs/api.md"}


if __name__ == "__main__":
    for page in PAGES:
        text = page.read_text("utf-8")
        with tempfile.TemporaryDirectory() as folder:
            for match, printed in reversed(list(examples(page, folder))):
                text = text[: match.start("shown")] + printed + text[match.end("shown") :]
        page.write_text(text, "utf-8")
