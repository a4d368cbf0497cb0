"""The examples in the docs and in examples/ run, and give what the docs say."""

import json
import os
import re
import shutil
import subprocess

import pytest

import asian_pricer
from asian_pricer.core.limits import Limits
from asian_pricer.engines.methods.table import METHODS
from asian_pricer.io.tables.column_names import COLUMNS
from service.settings import Settings
from tests.support.docs import PAGES, ROOT, code_blocks
from tests.support.harness import BIN


def assert_shows(result, shown):
    """The docs leave out fields, and round numbers to the digits that they print."""
    if isinstance(shown, dict):
        for name in shown.keys() - {"elapsed_ms", "backend"}:
            assert_shows(result[name], shown[name])
    elif isinstance(shown, list):
        assert len(result) >= len(shown)
        for pair in zip(result, shown, strict=False):
            assert_shows(*pair)
    elif isinstance(shown, float):
        mantissa, _, exponent = repr(shown).partition("e")
        assert result == pytest.approx(shown, abs=10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2])), rel=0)
    else:
        assert result == shown


# The README's commands each start the real program.
@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.systems] * (page == "README.md")) for page in PAGES]
)
def test_the_examples_of_a_page(page, service, tmp_path, monkeypatch):
    """Each `bash` block runs, and a `json` block straight after it is its reply. `sh` blocks are for people to run."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}", "no_proxy": "*"}
    text = (ROOT / page).read_text()
    for command, shown in re.findall(r"^```bash\n(.*?)^```\n(?:\n```json\n(.*?)^```)?", text, re.DOTALL | re.MULTILINE):
        script = command.replace("localhost:8000", service.url).replace("curl -s", "curl -s --fail-with-body")
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", script], cwd=tmp_path, env=environment, capture_output=True, check=False
        )
        assert done.returncode == 0, (command, done.stdout, done.stderr)
        if shown:
            assert_shows(json.loads(done.stdout), json.loads(shown))
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for program in code_blocks(page, "python"):
        exec(program, namespace)
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", text):
        assert ((ROOT / page).parent / target).exists(), target


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.*")), ids=lambda path: path.name)
def test_an_example_file_prices_with_no_warning(path, service):
    route = "book" if path.suffix == ".csv" else "solve-strike" if path.stem == "collar" else "price"
    reply = service.http.post(f"/v1/{route}", content=path.read_bytes()).json()
    assert all(result["price"] > 0 for result in reply.get("results", [reply]) if route != "solve-strike")
    assert all(result["warnings"] == [] for result in (reply.get("result", reply), *reply.get("results", ())))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("operations", [name.upper() for name in (*Settings.model_fields, *Limits.model_fields)]),
        ("methods", METHODS),
        ("books", COLUMNS),
        (
            "api",
            [
                name
                for model in (asian_pricer.Option, asian_pricer.Market, asian_pricer.Method, asian_pricer.Result)
                for name in model.model_fields
            ],
        ),
    ],
)
def test_nothing_public_is_missing_from_its_page(page, names):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


_SOURCE_FOLDERS = ("asian_pricer", "service", "gpu_kernels", "cpu_fallback", "benchmarks", "tests", "docs", "examples")
_FILE_NAME = re.compile(r"(?<![\w/.*<-])[\w/]+\.(?:py|h|cu|cpp|js|md)\b")
_FOLDER_NAME = re.compile(r"`([a-z_]+(?:/[a-z_]+)+)/?`")


def test_every_path_in_the_docs_and_the_source_exists():
    """A path may be written from any folder above it. NAME stands for a file that the reader is to add."""
    paths = [path for folder in _SOURCE_FOLDERS for path in (ROOT / folder).rglob("*")] + [*ROOT.glob("*.*")]
    parts = [path.relative_to(ROOT).parts for path in paths]
    known = {"/".join(whole[first:]) for whole in parts for first in range(len(whole))}
    folders = {path.name for path in paths if path.is_dir()} | {*_SOURCE_FOLDERS}
    named = {
        (page, folder)
        for page in PAGES
        for folder in _FOLDER_NAME.findall((ROOT / page).read_text())
        if folder.partition("/")[0] in folders
    }
    source = [
        path for folder in _SOURCE_FOLDERS[:4] for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".h")
    ]
    for path in [*(ROOT / page for page in PAGES), *source]:
        named |= {(path.name, name) for name in _FILE_NAME.findall(path.read_text())}
    assert len(named) > 100
    assert (
        sorted(
            (where, name) for where, name in named if name.removesuffix("/NAME.py").removesuffix("/NAME.h") not in known
        )
        == []
    )
