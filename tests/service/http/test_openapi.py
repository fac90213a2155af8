import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.markets import ROOT

CHECKS = (
    "not_a_server_error,status_code_conformance,"
    "content_type_conformance,response_schema_conformance"
)


def load_examples(service):
    for fields in yaml.safe_load((ROOT / "config/campaigns.yaml").read_text())["campaigns"]:
        service.put(fields["id"], **fields)


@pytest.mark.long
def test_no_generated_request_gets_a_500_or_an_answer_outside_the_schema(service, tmp_path):
    load_examples(service)
    flags = [
        "--checks",
        CHECKS,
        "--seed",
        "1",
        "--max-examples",
        "20",
        "--phases",
        "examples,coverage,fuzzing",
    ]
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        f"{service.url}/openapi.json",
        *flags,
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stdout[-6000:]


def test_every_routes_example_works(service):
    load_examples(service)
    document = service.ask("GET", "/openapi.json")
    paths = sorted(
        document["paths"].items(), key=lambda path: path[0] == "/campaigns/{id}"
    )  # it deletes
    for path, operations in paths:
        for method, operation in operations.items():
            known = {
                each["name"]: each["schema"].get("examples", [None])[0]
                for each in operation.get("parameters", [])
            }
            if path.startswith("/decisions"):
                known["id"] = service.allocate({"travel": 0.003}, hold=True)["decision_id"]
            if path == "/forecasts/{id}":
                known["id"] = service.send("POST", "/forecasts", {}).json()["id"]
            body = None
            if "requestBody" in operation:
                schema = operation["requestBody"]["content"]["application/json"]["schema"]
                reference = schema.get("anyOf", [schema])[0].get("$ref", "").rpartition("/")[2]
                [body] = document["components"]["schemas"].get(reference, schema)["examples"]
            query = f"?campaign_id={known['campaign_id']}" if "campaign_id" in known else ""
            if path == "/inventory":  # it needs the pricing job, and has tests of its own
                continue
            response = service.send(method, path.format(**known) + query, body)
            assert response.status_code in (200, 202, 204), (method, path, response.text)


def test_the_docs_page_needs_no_internet(service, page):
    page.goto(f"{service.url}/docs")
    assert page.wait_for_selector("[data-path='/allocate']")
