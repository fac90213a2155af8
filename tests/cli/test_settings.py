"""Settings as containers and orchestrators give them."""

import pytest
from structlog.testing import capture_logs

from adalloc.core.errors import InputError
from cli.serve import _check_access
from cli.settings import Settings
from service.tokens import Token


@pytest.fixture
def load(monkeypatch):
    def load(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"ADALLOC_{name}", str(value))
        warnings = []
        return Settings.load(warn=warnings.append), warnings

    return load


def test_links_to_services_are_ignored_and_other_unknown_variables_named(load):
    links = {"PORT": "tcp://10.0.0.1:80", "REDIS_PORT": "tcp://10.0.0.2:6379"}
    links |= {"SERVICE_HOST": "10.0.0.1", "SERVICE_PORT_HTTP": 80, "PORT_80_TCP_ADDR": "10.0.0.1"}
    settings, warnings = load(**links, COLOUR="red", REDIS_URL="", WORKER=2)
    assert settings == Settings()
    assert warnings == [
        "ADALLOC_COLOUR is ignored; it is no setting",
        "ADALLOC_REDIS_URL is empty; without a redis_url, each host has a ledger of its own",
        "ADALLOC_WORKER is ignored; did you mean ADALLOC_WORKERS?",
    ]


def test_listening_beyond_loopback_without_a_public_url_gets_a_warning(load):
    with capture_logs() as lines:
        _check_access(load(HOST="0.0.0.0", TOKENS="anna:admin:a")[0])
        _check_access(load(PUBLIC_URL="https://ads.example")[0])
    assert [line["event"].split()[0] for line in lines] == ["public_url"]


def test_secrets_come_from_files_and_lose_their_line_breaks(load, tmp_path):
    (tmp_path / "url").write_text("redis://:secret@store\n")
    (tmp_path / "tokens").write_text("web:decide:a:b\r\nanna:admin:c, prometheus:read:d\n")
    files = {"REDIS_URL_FILE": tmp_path / "url", "TOKENS_FILE": tmp_path / "tokens"}
    settings, _ = load(**files, TOKEN="secret\n", DRAIN_FOR=0)
    assert (settings.redis_url, settings.token) == ("redis://:secret@store", "secret")
    assert settings.tokens[:2] == (Token("web", "decide", "a:b"), Token("anna", "admin", "c"))
    assert "secret" not in repr(settings)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"PORT": "eighty"}, "(from ADALLOC_PORT)"),
        ({"REDIS_URL": "http://:secret@store"}, "(from ADALLOC_REDIS_URL)"),
        ({"TOKENS": "a:read:b,secret"}, "entry 2 must be name:role:secret"),
        ({"TOKENS": "a:secret:admin"}, "(from ADALLOC_TOKENS)"),
        ({"TRUSTED_PROXIES": "10.0.0.0/33"}, "must be networks"),
        ({"REDIS_URL_FILE": "/dev/null"}, "ADALLOC_REDIS_URL_FILE: /dev/null is empty"),
        ({"TOKEN_FILE": "secret"}, "ADALLOC_TOKEN_FILE: cannot read"),
        ({"TOKEN": "a", "TOKEN_FILE": __file__}, "not both"),
    ],
)
def test_an_error_names_its_variable_and_no_secret(load, variables, words):
    with pytest.raises(InputError) as raised:
        load(**variables)
    assert words in str(raised.value)
    assert "secret" not in str(raised.value).replace("name:role:secret", "")
