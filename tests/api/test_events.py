"""The server-sent event stream."""

import json

from support import MIB, wait_until


class Stream:
    def __init__(self, api, last_id=None):
        self.connection = api.connect()
        headers = {"Authorization": f"Bearer {api.token}"}
        if last_id:
            headers["Last-Event-ID"] = last_id
        self.connection.request("GET", "/v1/events", headers=headers)
        self.response = self.connection.getresponse()
        self.last_id = None

    def __iter__(self):
        """Yields (type, data) until the daemon ends the stream."""
        assert self.response.headers["Content-Type"] == "text/event-stream"
        fields = {}
        for line in self.response:
            name, _, fields[name] = line.decode().rstrip("\n").partition(": ")
            if name == "data":
                self.last_id = fields["id"]
                yield fields["event"], json.loads(fields["data"])

    def until(self, kind, **wanted):
        """The events up to and including the first that matches."""
        events = []
        for event in self:
            events.append(event)
            if event[0] == kind and wanted.items() <= event[1].items():
                return events
        raise AssertionError(f"the stream ended after {events}")

    def close(self):
        self.response.close()
        self.connection.close()


def test_disks_audit_and_jobs_are_reported(new_daemon):
    daemon = new_daemon(scheme="https")
    disk = daemon.create_disk("d0", activate=True)
    stream = Stream(daemon.api)
    disk.using(daemon.api.with_headers({"Prefer": "respond-async"})).post("/bands", length=MIB)
    events = stream.until("job", state="succeeded")
    assert ("disk", {"id": "d0"}) in events
    assert ("job", "queued") in [(kind, data.get("state")) for kind, data in events]
    entries = [data for kind, data in events if kind == "audit"]
    assert entries[-1] == daemon.api.get("/v1/audit", limit=1).expect()["entries"][0]
    daemon.stop()
    assert all(kind != "reset" for kind, _ in stream)


def test_a_scoped_caller_hears_only_of_its_disks(shared_daemon, new_disk):
    stream = Stream(shared_daemon.client("viewer", disks=["heard"]))
    shared_daemon.client("viewer")
    other = new_disk()
    other.using(other.api.with_headers({"Prefer": "respond-async"})).post("/activate").expect(202)
    new_disk(id="heard", activate=True)
    events = stream.until("audit", action="disk.activate")
    assert {data["id" if kind == "disk" else "disk"] for kind, data in events} == {"heard"}


def test_a_stream_ends_with_its_token(shared_daemon):
    stream = Stream(shared_daemon.client("viewer", name="listener"))
    shared_daemon.api.delete("/v1/tokens/listener").expect(204)
    shared_daemon.client("viewer", name="too-late")
    assert stream.response.status == 200 and "too-late" not in str(list(stream))


def test_a_client_resumes_where_it_left_off_or_is_told_to_reload(daemon):
    stream = Stream(daemon.api)
    daemon.create_disk("first")
    stream.until("disk", id="first")
    stream.close()
    daemon.create_disk("missed")
    assert "reset" not in dict(Stream(daemon.api, stream.last_id).until("disk", id="missed"))
    daemon.restart()
    assert next(iter(Stream(daemon.api, stream.last_id))) == ("reset", {})


def test_history_and_ended_jobs_are_bounded(new_daemon):
    daemon = new_daemon({"limits": {"queue_depth": 2000}})
    stream = Stream(daemon.api)
    disk = daemon.create_disk("d0")
    stream.until("disk", id="d0")
    stream.close()
    connection = daemon.api.connect()
    headers = {"Authorization": f"Bearer {daemon.token}", "Prefer": "respond-async"}
    for _ in range(1100):
        connection.request("POST", f"{disk.path}/trim", "{}", headers)
        connection.getresponse().read()
    wait_until(lambda: daemon.api.get("/v1/jobs").expect()["jobs"][0]["ended_at"])
    assert next(iter(Stream(daemon.api, stream.last_id))) == ("reset", {})
    assert len(daemon.api.get("/v1/jobs").expect()["jobs"]) == 1000


def test_streams_leave_connections_for_others(new_daemon):
    api = new_daemon({"limits": {"connections": 6}}).api
    streams = [Stream(api) for _ in range(4)]
    assert [stream.response.status for stream in streams] == [200, 200, 200, 503]
    streams[0].close()
    wait_until(lambda: Stream(api).response.status == 200)
