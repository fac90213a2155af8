"""A service to send load to, and starting one on throw-away data."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import msgspec

from adalloc.core.campaigns.parties import Party
from adalloc.core.errors import AdallocError
from adalloc.files.campaigns.reading import format_campaigns

_direct = build_opener(ProxyHandler({}))
_encode = msgspec.json.Encoder(decimal_format="number").encode


@dataclass(frozen=True)
class Target:
    url: str
    token: str | None = field(default=None, repr=False)
    admin_token: str | None = field(default=None, repr=False)

    def ask(self, method: str, path: str, body: object = None) -> Any:
        """Numbers with a fraction come back as Decimal."""
        headers = {"Content-Type": "application/json"}
        if self.admin_token:
            headers["Authorization"] = f"Bearer {self.admin_token}"
        data = None if body is None else _encode(body)
        try:
            request = Request(self.url.rstrip("/") + path, data, headers, method=method)
            with _direct.open(request, timeout=60) as answer:
                return msgspec.json.Decoder(float_hook=Decimal).decode(answer.read() or b"null")
        except HTTPError as error:
            raise AdallocError(
                f"url: {method} {path} got {error.code} {error.read(200)!r}"
            ) from None
        except (OSError, ValueError, msgspec.DecodeError) as error:
            raise AdallocError(f"url: no adalloc answers at {self.url}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class OwnService(Target):
    pid: int
    folder: Path
    log: Path
    command: list[str]

    def run(self, *arguments: str | Path) -> None:
        """Another command of its release, on its store."""
        done = subprocess.run(
            [*self.command, *arguments],
            env=clean_environment({"data_dir": self.folder}),
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise AdallocError(done.stderr.strip().removeprefix("adalloc: "))

    def worker_pid(self) -> int:
        lines = map(msgspec.json.decode, self.log.read_bytes().splitlines())
        return int(next(line["pid"] for line in lines if line.get("process") == "worker 0"))


def adalloc_command(*arguments: object) -> list[str]:
    return [sys.executable, "-P", "-m", "cli", *map(str, arguments)]


def clean_environment(settings: Mapping[str, object]) -> dict[str, str]:
    """Without the user's own settings, which could point synthetic traffic at a real ledger."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("ADALLOC_")}
    return kept | {f"ADALLOC_{name.upper()}": str(value) for name, value in settings.items()}


def compile_kernels() -> None:
    """So that no service or job that starts later compiles while it is measured."""
    done = subprocess.run(adalloc_command("compile"), capture_output=True, text=True)
    if done.returncode:
        last_words = done.stderr.strip().rpartition("\n")[2]
        raise AdallocError(last_words.removeprefix("adalloc: "))


@contextmanager
def own_service(
    campaigns: Sequence[Party] = (), *, program: Path | None = None, **settings: object
) -> Iterator[OwnService]:
    """`adalloc serve` on loopback, with only these settings. `program` is another release."""
    command = [str(program)] if program else adalloc_command()
    with tempfile.TemporaryDirectory(prefix="adalloc-") as name:
        folder = Path(name)
        data_dir, log_file = Path(str(settings.get("data_dir", name))), folder / "service.log"
        (folder / "campaigns.json").write_text(
            format_campaigns(campaigns, "json"), encoding="utf-8"
        )
        defaults = {"port": 0, "data_dir": folder, "campaigns": folder / "campaigns.json"}
        with log_file.open("w") as log:
            process = subprocess.Popen(
                [*command, "serve"],
                env=clean_environment(defaults | settings),
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        with process:
            try:
                address = re.search(
                    r"http://\S+", process.stdout.readline() if process.stdout else ""
                )
                if not address:
                    last_words = log_file.read_text().strip().rpartition("\n")[2]
                    raise AdallocError(last_words.removeprefix("adalloc: "))
                yield OwnService(
                    address[0], pid=process.pid, folder=data_dir, log=log_file, command=command
                )
            finally:
                process.terminate()
                process.wait()
