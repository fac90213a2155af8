"""Ask adalloc for an ad. Try it with: python allocate.py http://127.0.0.1:8000"""

import json
import os
import sys
import uuid
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

TIMEOUT_SECONDS = 0.3  # a little above the service's `deadline`
ATTEMPTS = 2


def allocate(url: str, attributes: dict[str, Any], user_id: str) -> str | None:
    """The campaign to show, or None to leave the slot empty."""
    # Every attempt has the same impression_id, so the impression is charged at most once.
    body = {"impression_id": str(uuid.uuid4()), "attributes": attributes, "user_id": user_id}
    headers = {"Content-Type": "application/json"}
    if token := os.environ.get("ADALLOC_TOKEN"):
        headers["Authorization"] = f"Bearer {token}"
    request = Request(f"{url}/allocate", json.dumps(body).encode(), headers)
    for _ in range(ATTEMPTS):
        try:
            with urlopen(request, timeout=TIMEOUT_SECONDS) as response:
                return json.load(response)["campaign_id"]
        except HTTPError as error:
            if error.code < 500:  # the request is wrong, so a retry would not help
                raise ValueError(error.read().decode()) from None
        except (OSError, HTTPException):
            continue  # no answer came in time
    return None


if __name__ == "__main__":
    print(allocate(sys.argv[1], {"section": "sport", "country": "DE"}, "u42") or "no ad")
