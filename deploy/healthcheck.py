"""The image's health check: the loop answers, the feeds are fresh, the accounts reconciled."""

import os
import sys
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException

TIMEOUT_S = 4


def fault(port: int, path: str) -> str | None:
    try:
        with closing(HTTPConnection("127.0.0.1", port, timeout=TIMEOUT_S)) as connection:
            connection.request("GET", path)
            reply = connection.getresponse()
            text = reply.read().decode(errors="replace").strip()
    except (OSError, HTTPException) as error:
        return f"{path} does not answer: {error}"
    return None if reply.status == HTTPStatus.OK else f"{path}: {text}"


if __name__ == "__main__":
    port = int(os.environ["PERPMAKER_METRICS_PORT"])
    sys.exit(fault(port, "/healthz") or fault(port, "/readyz"))
