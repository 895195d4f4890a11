"""Prefer: respond-async."""

import json

from support import GIB, MIB, pattern, wait_until
from support.hold import changes_held

ASYNC = {"Prefer": "wait=10, Respond-Async"}


def in_background(disk):
    return disk.using(disk.api.with_headers(ASYNC))


def job_when(api, job, condition):
    return wait_until(lambda: condition(now := api.get(f"/v1/jobs/{job['id']}").expect()) and now)


def ended(api, job):
    return job_when(api, job, lambda now: now["ended_at"])


def test_a_job_ends_with_the_answer_of_its_request(api, active_disk):
    response = in_background(active_disk).post("/bands", length=MIB, label="later")
    job = response.expect(202)
    assert response.headers["Location"] == f"/v1/jobs/{job['id']}"
    assert response.headers["Preference-Applied"] == "respond-async"
    job = ended(api, job)
    assert (job["state"], job["status"], job["disk"]) == ("succeeded", 201, active_disk.id)
    assert job["result"] == active_disk.band("later")
    api.delete(f"/v1/jobs/{job['id']}").refused("conflict", "succeeded")


def test_a_failed_job_has_the_problem(api, active_disk):
    job = ended(api, in_background(active_disk).post("/bands", offset=1, length=MIB).expect(202))
    assert (job["state"], job["status"], job["error"]["code"]) == ("failed", 400, "misaligned")


def test_what_cannot_be_a_job_is_answered_at_once(api, active_disk):
    disk = in_background(active_disk)
    disk.post("/bands", lenght=MIB).refused("invalid_request")
    assert disk.post("/bands?dry_run=true", length=MIB).expect(200)["dry_run"]
    disk.get("/bands").expect(200)
    assert disk.api.post("/v1/tokens", role="viewer").expect(201)["token"]


def test_cancelling_stops_a_running_job_and_skips_a_waiting_one(api, new_disk):
    disk, data = new_disk(8 * GIB), pattern(4096)
    ranges = [{"offset": i * 65536, "length": 4096} for i in range(100000)]
    ranges.append({"offset": 8 * GIB - 4096, "length": 4096})

    def attempt():
        """The trim may finish before the cancellation arrives; then it is tried again."""
        disk.write(8 * GIB - 4096, data)
        running = in_background(disk).post("/trim", ranges=ranges).expect(202)
        waiting = in_background(disk).post("/trim", entire=True, confirm=disk.id).expect(202)
        api.delete(f"/v1/jobs/{waiting['id']}")
        job_when(api, running, lambda now: now["done_bytes"])
        api.delete(f"/v1/jobs/{running['id']}")
        jobs = ended(api, running), ended(api, waiting)
        return all(job["state"] == "cancelled" for job in jobs) and jobs

    running, waiting = wait_until(attempt, "a cancellation in time")
    assert 0 < running["done_bytes"] < running["total_bytes"] == 4096 * len(ranges)
    assert waiting["done_bytes"] == 0 and "nothing was changed" in waiting["error"]["detail"]
    assert disk.read(8 * GIB - 4096, 4096) == data


def test_role_and_scope_decide_who_sees_and_cancels(daemon):
    disk = daemon.create_disk("d0")
    outsider = daemon.client("admin", disks=["d1"])
    operator = daemon.client("operator", disks=["d0"])
    with changes_held(daemon):
        job = in_background(disk).post("/activate").expect(202)
        job_when(operator, job, lambda now: now["state"] == "running")
    path = f"/v1/jobs/{job['id']}"
    assert "result" in ended(daemon.api, job)
    assert "result" not in operator.get(path).expect()
    assert [listed["id"] for listed in operator.get("/v1/jobs").expect()["jobs"]] == [job["id"]]
    operator.delete(path).refused("forbidden", "admin")
    assert outsider.get("/v1/jobs").expect() == {"jobs": []}
    outsider.get(path).refused("not_found")
    outsider.delete(path).refused("not_found")


def test_a_stop_with_jobs_under_way_is_clean(daemon):
    disk = daemon.create_disk("d0", activate=True)
    with changes_held(daemon):
        jobs = [in_background(disk).post("/bands", length=MIB).expect(202) for _ in range(5)]
        job_when(daemon.api, jobs[0], lambda now: now["state"] == "running")
        daemon.process.terminate()
        wait_until(lambda: daemon.api.get("/healthz").status == 503)
    daemon.restart()
    daemon.api.get(f"/v1/jobs/{jobs[0]['id']}").refused("not_found", "restart")
    assert daemon.disk("d0").band(1)["length"] == MIB


def test_a_new_token_with_an_old_name_does_not_inherit_its_jobs(daemon):
    first = daemon.client("admin", name="deploy").with_headers(ASYNC)
    job = ended(daemon.api, first.post("/v1/disks", id="private", size="64MiB").expect(202))
    daemon.api.delete("/v1/tokens/deploy").expect(204)
    second = daemon.client("admin", name="deploy", disks=["other"])
    second.get(f"/v1/jobs/{job['id']}").refused("not_found")
    assert second.get("/v1/jobs").expect() == {"jobs": []}


def test_a_long_job_is_not_forgotten_as_soon_as_it_ends(new_daemon):
    daemon = new_daemon({"limits": {"queue_depth": 2000, "drive_timeout": "10m"}})
    disk = daemon.create_disk("d0")
    connection = daemon.api.connect()

    def quick_job():
        """It fails before it needs the store, which the long job may hold."""
        connection.request("POST", "/v1/disks", b"{}",
                           {"Authorization": f"Bearer {daemon.token}", **ASYNC})
        return json.load(connection.getresponse())

    with changes_held(daemon):
        long_job = in_background(disk).post("/activate").expect(202)
        quick_jobs = [quick_job() for _ in range(1000)]
        ended(daemon.api, quick_jobs[-1])
    ended(daemon.api, long_job)
    ended(daemon.api, quick_job())
    assert ended(daemon.api, long_job)["state"] == "succeeded"
    daemon.api.get(f"/v1/jobs/{quick_jobs[1]['id']}").refused("not_found")
