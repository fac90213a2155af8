"""The `adalloc` command, as a user runs it."""

import json
import os
import re
import subprocess

from loadtest.target import adalloc_command, clean_environment

# Put before a command. Otherwise root could write to a folder that is read-only.
BOUND_BY_PERMISSIONS = (
    ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if os.geteuid() == 0
    else []
)


def adalloc(*arguments, cwd=None, **settings):
    return subprocess.run(
        adalloc_command(*arguments),
        env=clean_environment(settings),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=600,
    )


def result_of(*arguments, **settings):
    run = adalloc(*arguments, "--json", **settings)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def refusal_of(*arguments, **settings):
    """The one line of a command that fails. On a slow machine, progress may come before it."""
    run = adalloc(*arguments, **settings)
    assert run.returncode != 0
    [line] = (each for each in run.stderr.splitlines() if not re.search(r"[:,] \d+ s$", each))
    return line
