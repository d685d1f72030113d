"""The pages' commands and snippets run in order, and print what the `text` after them shows."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

from fastroute.cli.main import main

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?)")


def shows(output, line):
    """Whether a line of the output has these words, and these numbers but for rounding."""
    wanted = NUMBER.split(" ".join(line.split()))
    return any(
        found[::2] == wanted[::2] and numbers(found) == pytest.approx(numbers(wanted), rel=2e-4)
        for found in (NUMBER.split(" ".join(text.split())) for text in output.splitlines())
    )


def numbers(parts):
    return [float(part.replace(",", "")) for part in parts[1::2]]


@pytest.mark.parametrize(
    "page", ["tutorial.md", "outputs.md", "what-ifs.md", "projects.md", "decisions.md", "counts.md"]
)
def test_the_examples_run_and_print_what_the_page_says(
    page, tmp_path, monkeypatch, capsys, request
):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    blocks = BLOCK.findall((ROOT / "docs" / page).read_text(encoding="utf-8"))
    assert blocks
    names, output = {}, ""
    for file, language, text in blocks:
        if language in ("csv", "toml"):
            Path(file).write_text(text, encoding="utf-8")
            continue
        if "curl " in text:  # the rest needs a public network
            shutil.copytree(
                request.getfixturevalue("public_data") / "tntp/SiouxFalls", "SiouxFalls"
            )
            continue
        if language == "text":
            assert [line for line in text.splitlines() if not shows(output, line)] == [], output
            continue
        if language == "python":
            exec(compile(text, page, "exec"), names)
        else:
            for program, *arguments in map(shlex.split, text.splitlines()):
                assert (language, program) == ("sh", "fastroute")
                assert main(arguments) == 0, capsys.readouterr().err
        output = capsys.readouterr().out
    plt.close("all")


def test_a_wrong_figure_or_word_is_noticed():
    assert shows("a\n cost   1,234.56 each", "cost 1,234.57 each")
    assert not shows("cost 1,234.56 each", "cost 1,244.56 each")
    assert not shows("cost 1,234.56 each", "price 1,234.56 each")
