"""The package, installed outside the checkout."""

import json
import os
import site
import subprocess
import sys

import pytest

from tests.support.checkout import copy_checkout
from tests.support.trades import price, simulation, trade

pytestmark = pytest.mark.packaging


def install(folder, source, **environment):
    """Into a new environment, which borrows only the dependencies from this one."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "venv"], check=True)
    command = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        folder / "venv/bin/python",
        "install",
        "--quiet",
        "--no-deps",
        source,
    ]
    subprocess.run(command, env=os.environ | environment, check=True)
    (packages,) = (folder / "venv").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    return folder / "venv/bin/asian-pricer"


def run(program, *arguments, body=None):
    done = subprocess.run(
        [program, *arguments], input=json.dumps(body), cwd=program.parent, capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout)


def test_from_a_git_url_it_prices_on_simd(tmp_path):
    source = copy_checkout(tmp_path / "source")
    for command in ("init -q", "add -A", "-c user.name=test -c user.email=test@example.com commit -qm source"):
        subprocess.run(["git", *command.split()], cwd=source, check=True)
    reply = run(
        install(tmp_path, f"git+{source.as_uri()}"), "price", "-", body=trade() | {"method": simulation(backend="simd")}
    )
    assert reply["price"] == pytest.approx(price(), abs=4 * reply["std_error"])


def test_with_no_compiler_it_installs_says_so_and_prices(tmp_path):
    program = install(tmp_path, copy_checkout(tmp_path / "source"), CC="no-such-compiler", CXX="no-such-compiler")
    assert "install g++" in run(program, "doctor", "--json")["backends"]["simd"]["detail"]
    assert run(program, "price", "-", body=trade() | {"method": simulation()})["method"]["backend"] in ("numpy", "cuda")
    assert run(program, "price", "-", body=trade())["price"] == pytest.approx(price(), abs=1e-9)
