"""Answers that S3 and its imitators may give, and that s3fs does not turn into the error they stand for."""

import pytest

from storage.faults import InputError, StoreError
from storage.location import Location

pytestmark = pytest.mark.slow


def answer(monkeypatch, s3, method, status, body):
    """From now on the server gives this answer to `method`."""
    moto = s3._moto

    def serve(request, respond):
        if request["REQUEST_METHOD"] != method:
            return moto(request, respond)
        respond(f"{status} Answer", [("Content-Type", "application/xml")])
        return [body.encode()]

    monkeypatch.setattr(s3, "_moto", serve)


@pytest.fixture
def taken(s3):
    location = Location.of(s3.url) / "object"
    assert location.create(b"first") and not location.create(b"second")
    return location


def test_a_failed_precondition_that_names_no_condition(s3, taken, monkeypatch):
    answer(monkeypatch, s3, "PUT", 412, "<Error><Code>PreconditionFailed</Code><Message>No</Message></Error>")
    assert not taken.create(b"third")
    assert taken.read() == b"first"


def test_a_service_without_conditional_puts(s3, taken, monkeypatch):
    answer(monkeypatch, s3, "PUT", 501, "<Error><Code>NotImplemented</Code><Message>No</Message></Error>")
    with pytest.raises(StoreError, match="If-None-Match"):
        taken.create(b"third")


def test_a_deletion_that_is_refused_within_a_success(s3, taken, monkeypatch):
    refused = "<DeleteResult><Error><Key>team/object</Key><Code>AccessDenied</Code></Error></DeleteResult>"
    answer(monkeypatch, s3, "POST", 200, refused)
    with pytest.raises(StoreError, match="has kept it"):
        taken.remove()


def test_a_read_is_one_request(s3, taken):
    methods = []
    s3.fault = lambda method, _: methods.append(method)
    assert taken.read() == b"first"
    assert methods == ["GET"]


def test_a_prefix_cannot_be_a_pattern(s3):
    with pytest.raises(InputError, match="Choose a prefix"):
        Location.of(f"{s3.url}[12]")
