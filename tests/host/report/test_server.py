import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from spikegate._report.server import PageServer
from spikegate_golden.errors import InputError

JSON = {"Content-Type": "application/json"}


@pytest.fixture
def served():
    posted = []

    def refuse(fields):
        raise InputError("no such unit")

    routes = {
        "GET /": lambda fields: "<p>page</p>",
        "GET /echo": lambda fields: fields,
        "POST /edit": posted.append,
        "POST /refuse": refuse,
    }
    with PageServer(routes) as server:
        yield urlsplit(server.url), posted


def ask(address, verb, path, body=None, headers=()):
    connection = HTTPConnection(address.hostname, address.port, timeout=10)
    connection.request(verb, path, body, dict(headers))
    reply = connection.getresponse()
    answer = reply.status, reply.read()
    connection.close()
    return answer


def test_it_serves_pages_and_json_on_loopback(served):
    address, posted = served
    assert address.hostname == "127.0.0.1"
    assert ask(address, "GET", "/") == (200, b"<p>page</p>")
    assert json.loads(ask(address, "GET", "/echo?unit=2")[1]) == {"unit": "2"}
    own = JSON | {"Origin": f"http://{address.netloc}"}
    assert ask(address, "POST", "/edit", '{"unit": 2}', own)[0] == 200
    assert posted == [{"unit": 2}]
    assert ask(address, "GET", "/edit")[0] == 404
    assert ask(address, "POST", "/refuse", "{}", JSON) == (400, b'{"error":"no such unit"}')


@pytest.mark.parametrize(
    "header",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "other.example"},
    ],
)
def test_other_origins_and_hosts_are_refused(served, header):
    address, posted = served
    assert ask(address, "GET", "/", None, header)[0] == 403
    assert ask(address, "POST", "/edit", "{}", JSON | header)[0] == 403
    assert posted == []


@pytest.mark.parametrize(("body", "headers"), [("{}", {}), ("{", JSON), ("[]", JSON)])
def test_only_json_objects_are_taken(served, body, headers):
    address, posted = served
    assert ask(address, "POST", "/edit", body, headers)[0] == 400
    assert posted == []


def test_a_port_in_use_is_explained(served):
    with pytest.raises(InputError, match="choose another"):
        PageServer({}, served[0].port)
