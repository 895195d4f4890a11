"""/metrics, as promtool and a scraper read it."""

import subprocess

from support import CHECKOUT, MIB, pattern, wait_until


def scrape(api):
    response = api.get("/metrics")
    assert response.status == 200
    return response.text


def samples(api):
    lines = (line.rpartition(" ") for line in scrape(api).splitlines() if line[0] != "#")
    return {name: float(value) for name, _, value in lines}


def test_metrics_follow_what_happens(daemon):
    disk = daemon.create_disk("d0", activate=True)
    disk.create_band(label='a"b\\c', length=MIB, key="a long secret")
    disk.write(8 * MIB, pattern(MIB))
    disk.post("/trim", ranges=[{"offset": 8 * MIB, "length": MIB // 4}]).expect(200)
    disk.post("/bands/1/lock", key="not the secret").refused("wrong_key")
    disk.post("/bands/1/lock", key="a long secret", write=True).expect(200)

    allocated = 'bandd_disk_allocated_bytes{disk="d0"}'
    wait_until(lambda: samples(daemon.api).get(allocated) == 3 * MIB // 4)
    found = samples(daemon.api)
    band = r'{disk="d0",band="1",label="a\"b\\c"}'
    assert found["bandd_band_read_locked" + band] == 0
    assert found["bandd_band_write_locked" + band] == 1
    assert "bandd_band_key_age_seconds" + band not in found
    assert 0 <= found['bandd_band_key_age_seconds{disk="d0",band="0",label=""}'] < 600
    assert found['bandd_trimmed_bytes_total{disk="d0"}'] == MIB // 4
    assert found['bandd_wrong_keys_total{disk="d0"}'] == 1
    assert found['bandd_ioctl_duration_seconds_count{ioctl="SET_BAND_SECURITY"}'] == 2
    lock = 'method="POST",route="/v1/disks/{d}/bands/{b}/lock"'
    assert found[f'bandd_http_requests_total{{{lock},status="4xx"}}'] == 1
    assert found[f"bandd_http_request_duration_seconds_count{{{lock}}}"] == 2
    subprocess.run(["promtool", "check", "metrics"], input=scrape(daemon.api), text=True,
                   check=True)


def test_a_limited_token_sees_only_its_disks(daemon):
    daemon.create_disk("mine")
    daemon.create_disk("theirs")
    token = daemon.api.post("/v1/tokens", name="t", role="viewer", disks=["mine"]).expect(201)
    text = scrape(daemon.api.with_token(token["token"]))
    assert 'disk="mine"' in text and "theirs" not in text and "http_requests" not in text


def test_the_alert_rules_are_valid():
    subprocess.run(["promtool", "check", "rules", CHECKOUT / "etc/prometheus-rules.yml"],
                   check=True)
