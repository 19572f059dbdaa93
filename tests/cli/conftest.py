import warnings

import pytest

from jaxmode.cli.main import main

USER_FILE = """
import subprocess, sys, jaxmode
print("loading")
subprocess.run([sys.executable, "-c", "print('from a child')"])
problem = jaxmode.Problem(lambda x: (x[0] + x[1], 1 - x[0]), [0, 0, 0], 1, traceable=False,
                          variable_names=["a", "b", "kind"], categories={"kind": ["oak", "ash"]})
def broken():
    return jaxmode.Problem(lambda x: undefined(x), [0], 1)
"""


@pytest.fixture
def command(capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text(USER_FILE)

    def run(*arguments, code=0):
        try:
            # The command prints its warnings, which are part of what is tested.
            with warnings.catch_warnings(action="always", category=UserWarning):
                returned = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            returned = exit.code
        out, err = capfd.readouterr()
        assert returned == code, err
        return out, err

    return run
