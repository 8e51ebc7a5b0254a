"""Run the examples of the manual, and write what each prints into the text block that follows it.

Run with: python docs/outputs.py [page ...]
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?P<output>\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL
)


def refresh(page: Path) -> None:
    """Run a page's examples in order, in an empty folder."""
    namespace = {"__name__": "__main__"}

    def with_output(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], str(page), "exec"), namespace)
        if example["output"] is None:
            return example[0]
        lines = [line.rstrip() for line in printed.getvalue().strip("\n").splitlines()]
        return f"```python\n{example['code']}```\n\n```text\n" + "\n".join(lines) + "\n```\n"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = EXAMPLE.sub(with_output, page.read_text())
    page.write_text(text)


if __name__ == "__main__":
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for each in named or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        refresh(each)
